"""A row of the table: the work, what was measured, the target, and whether it is met."""

from collections.abc import Iterator

Rows = Iterator[tuple[str, str, str, bool]]


def show(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.1 else f"{seconds:.3g} s"


def faster(
    work: str, ours: float, peer: str, theirs: float, factor: float
) -> tuple[str, str, str, bool]:
    """`factor` is the least speed-up wanted; below 1 it allows fdrun to be slower."""
    ratio = theirs / ours
    found = f"{ratio:.3g}× faster" if ratio >= 1 else f"{1 / ratio:.3g}× slower"
    wanted = f"{factor:g}× faster" if factor > 1 else f"within {1 / factor:g}×"
    wanted = "faster" if factor == 1 else wanted
    return work, f"{show(ours)}; {peer} {show(theirs)}: {found}", wanted, ratio >= factor
