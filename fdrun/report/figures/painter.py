"""Two further processes that draw the charts, and get ready to while the first one solves.

Loading matplotlib and its fonts takes a quarter of a short command's time. Wherever those processes
cannot be had, or fail, the charts are drawn in this one, with the same result.
"""

import contextlib
import multiprocessing
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING

from fdrun import machine

if TYPE_CHECKING:
    from fdrun.report.blocks import Picture
    from fdrun.report.figures.chart import Chart


class Painter:
    def __init__(self, helpers: Sequence[Connection] = ()) -> None:
        self._idle = queue.SimpleQueue[Connection]()
        for helper in helpers:
            self._idle.put(helper)
        self._couriers = ThreadPoolExecutor(len(helpers)) if helpers else None

    def order(self, chart: "Chart", suffixes: Sequence[str]) -> Callable[[], "Picture"]:
        """A function that waits for the picture."""
        from fdrun.report.figures.render import draw

        if self._couriers is None:
            picture = draw(chart, suffixes)
            return lambda: picture
        drawn = self._couriers.submit(self._by_helper, chart, suffixes)
        return lambda: drawn.result() or draw(chart, suffixes)

    def _by_helper(self, chart: "Chart", suffixes: Sequence[str]) -> "Picture | None":
        helper = self._idle.get()
        try:
            helper.send((chart, suffixes))
            picture: Picture = helper.recv()
        except (OSError, EOFError):
            return None
        finally:
            self._idle.put(helper)
        return picture


@contextlib.contextmanager
def getting_ready() -> Iterator[Painter]:
    """Enter this before NumPy is imported: a fork is safe only while there is one thread."""
    alone = threading.active_count() == 1 and "numpy" not in sys.modules
    if not (sys.platform == "linux" and alone and machine.cores() > 1):
        yield Painter()
        return
    ours, theirs = zip(multiprocessing.Pipe(), multiprocessing.Pipe(), strict=True)
    process = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, ours))
    with theirs[0], theirs[1], contextlib.suppress(OSError):
        process.start()
    try:
        yield Painter(ours)
    finally:
        if process.pid:
            process.terminate()
            process.join()
        for end in ours:
            end.close()


def _serve(requests: Sequence[Connection], other_ends: Sequence[Connection]) -> None:
    """Each helper ends when the command does, or at a chart that it cannot draw."""
    for end in other_ends:
        end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from fdrun.report.figures.render import draw

    draw(_practice())
    second = os.fork()  # It starts with all that loaded.

    def end_both(*signalled: object) -> None:
        os.kill(second, signal.SIGKILL)
        os.waitpid(second, 0)
        os._exit(0)

    if second:
        signal.signal(signal.SIGTERM, end_both)
    own, other = requests if second else requests[::-1]
    other.close()
    while True:
        own.send(draw(*own.recv()))


def _practice() -> "Chart":
    """A small map. Drawing it loads what the others need."""
    import numpy as np

    from fdrun.report.figures.chart import Chart, ColourMap, Layer

    ends, ring = np.array([0.0, 1.0]), np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [0.0, 0.0]])
    layer = Layer(ends, ends, ends + ends[:, None], [ring])
    panel = ColourMap("u", ("x", "y"), ((0, 1), (0, 1)), [layer], [ring], [], (0, 2))
    return Chart("", "u", "", [panel])
