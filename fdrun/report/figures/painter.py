"""A second process that draws the charts, and gets ready to while the first one solves.

Loading matplotlib and its fonts takes a quarter of a short command's time. Wherever that process
cannot be had, or fails, the charts are drawn in this one, with the same result.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING

from fdrun import machine

if TYPE_CHECKING:
    from fdrun.report.blocks import Picture
    from fdrun.report.figures.chart import Chart


class Painter:
    def __init__(self, helper: Connection | None = None) -> None:
        self._helper = helper

    def draw(self, chart: "Chart", suffixes: Sequence[str]) -> "Picture":
        if self._helper:
            try:
                self._helper.send((chart, suffixes))
                picture: Picture = self._helper.recv()
            except (OSError, EOFError):
                self._helper = None
            else:
                return picture
        from fdrun.report.figures.render import draw

        return draw(chart, suffixes)


@contextlib.contextmanager
def getting_ready() -> Iterator[Painter]:
    """Enter this before NumPy is imported: a fork is safe only while there is one thread."""
    alone = threading.active_count() == 1 and "numpy" not in sys.modules
    if not (sys.platform == "linux" and alone and machine.cores() > 1):
        yield Painter()
        return
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, ours))
    with theirs, contextlib.suppress(OSError):
        process.start()
    try:
        yield Painter(ours)
    finally:
        ours.close()
        if process.pid:
            process.kill()
            process.join()


def _serve(requests: Connection, other_end: Connection) -> None:
    """It ends when the command does, or at a chart that it cannot draw."""
    other_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from fdrun.report.figures.chart import Chart, Curve, Lines
    from fdrun.report.figures.render import draw

    draw(Chart("", "", "", [Lines("", ("x", "u"), [Curve([0, 1], [0, 1])])]))
    while True:
        requests.send(draw(*requests.recv()))
