"""Other libraries solving the benchmark problems, each at the fastest setting found for it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    """One run: its wall time, its max-norm error and the setting that produced both."""

    seconds: float
    error: float
    setting: str
