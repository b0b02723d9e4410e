"""Tables, plots, the HTML page and field files.

Results become plain values first (`blocks`, `charts`), which `markup`, `page` and `drawing` then
write out. Only `drawing` imports matplotlib, and it is imported only when there is a plot to draw.
"""
