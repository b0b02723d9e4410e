"""Charts as matplotlib figures. Only `render` imports this, and only when it has one to draw.

Margins are fixed and log axes get their ticks from here. Automatic layout, minor ticks and
typeset tick labels would each cost more than all the rest of a small study.
"""
