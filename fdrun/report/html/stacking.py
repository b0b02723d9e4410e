"""A figure's panels one above the other, for a narrow screen.

The SVG is not drawn again. A new one holds it once, and shows a window on it for each panel.
"""

from fdrun.report.blocks import Picture

_POINTS_PER_INCH = 72


def stacked(picture: Picture) -> bytes:
    text = picture.formats["svg"].decode()
    drawing = text[text.index(">", text.index("<svg")) + 1 : text.rindex("</svg>")]
    tiles = [[_POINTS_PER_INCH * length for length in tile] for tile in picture.tiles]
    width, bottom, windows = tiles[0][2], 0.0, []
    for left, top, across, down in tiles:
        height = down * width / across
        windows.append(
            f'<svg y="{bottom:.2f}" width="{width:.2f}" height="{height:.2f}" '
            f'viewBox="{left:.2f} {top:.2f} {across:.2f} {down:.2f}"><use href="#whole"/></svg>'
        )
        bottom += height
    return (
        '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" '
        f'width="{width:.2f}pt" height="{bottom:.2f}pt" viewBox="0 0 {width:.2f} {bottom:.2f}">'
        f'<defs><g id="whole">{drawing}</g></defs>{"".join(windows)}</svg>'
    ).encode()
