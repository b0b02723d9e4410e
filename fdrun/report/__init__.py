"""Tables, plots, the HTML page and field files.

Results become plain values first (`blocks`, `figures.chart`), which `text`, `html` and
`figures.render` then write out. matplotlib is imported only when there is a plot to draw.
"""
