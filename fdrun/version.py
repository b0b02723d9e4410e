"""The release, and the version of every stored format."""

__version__ = "0.1.0"

FORMAT = 1
