"""Charts to PNG, SVG and PDF, the same whatever the user's environment and matplotlibrc say."""

import contextlib
import io
import math
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from fdrun.report.blocks import Picture
from fdrun.report.figures.chart import Chart

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from PIL.Image import Image

_PIXELS_ACROSS = 1440
_LEAST_DPI = 150
_SETTINGS = {
    "font.size": 9,
    "text.parse_math": False,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # Otherwise every tick label is measured, to place the title.
    "axes.edgecolor": "#555555",
    "axes.formatter.limits": (-3, 4),
    "axes.linewidth": 0.7,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "grid.color": "#e6e6e6",
    "svg.hashsalt": "fdrun",
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
}
_NO_DATES = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def formats(*, pdf: bool) -> tuple[str, ...]:
    return ("png", "svg", "pdf") if pdf else ("png", "svg")


def draw(chart: Chart, suffixes: Sequence[str] = ("png", "svg"), dpi: int = _LEAST_DPI) -> Picture:
    """A narrow figure gets more than `dpi`, so that no PNG is too small to print."""
    with _settings():
        from fdrun.report.figures.drawing.layout import lay_out

        figure, tiles = lay_out(chart)
        width, height = figure.get_size_inches()
        figure.set_dpi(max(dpi, math.ceil(_PIXELS_ACROSS / width)))
        with ThreadPoolExecutor(1) as thread:  # It compresses while the vector files are written.
            png = thread.submit(_png, _pixels(figure), figure.dpi) if "png" in suffixes else None
            files = {suffix: _vector(figure, suffix) for suffix in suffixes if suffix != "png"}
    files = {"png": png.result(), **files} if png else files
    return Picture(chart.name, chart.caption, files, (width, height), tiles)


def figure_of(chart: Chart) -> "Figure":
    """For a user to change or save."""
    with _settings():
        from fdrun.report.figures.drawing.layout import lay_out

        figure, _ = lay_out(chart)
        figure.set_dpi(math.ceil(_PIXELS_ACROSS / figure.get_figwidth()))
        figure.draw_without_rendering()  # The ticks are made now, under these settings.
    return figure


def save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """In the format that the path's suffix names."""
    with _settings():
        figure.savefig(path, dpi=figure.dpi)


def _pixels(figure: "Figure") -> "Image":
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL.Image import frombuffer

    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    return frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")


def _png(pixels: "Image", dpi: float) -> bytes:
    buffer = io.BytesIO()
    pixels.save(buffer, "png", compress_level=3, dpi=(dpi, dpi))
    return buffer.getvalue()


def _vector(figure: "Figure", suffix: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=suffix, metadata=_NO_DATES[suffix], dpi=figure.dpi)
    return buffer.getvalue()


def _matplotlib() -> Any:
    """A notebook's shell names a backend that may not be installed here. Files need none."""
    backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with contextlib.suppress(ValueError):
            matplotlib.rcParams["backend"] = backend
    return matplotlib


@contextlib.contextmanager
def _settings() -> Iterator[None]:
    matplotlib = _matplotlib()
    defaults, current = matplotlib.rcParamsDefault, matplotlib.rcParams
    changed = {k: defaults[k] for k in defaults if k != "backend" and defaults[k] != current[k]}
    with matplotlib.rc_context(changed | _SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
