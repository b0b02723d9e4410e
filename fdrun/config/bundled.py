"""The configs that ship with fdrun."""

from pathlib import Path

from fdrun.errors import ConfigError, nearest, quote

_PACKAGE = Path(__file__).parents[1]
# The wheel carries them inside the package; in a checkout they lie beside it.
_FOLDER = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"

DEFAULT = "cosine-off-grid"
"""Problem (4.8) of the thesis, which `fdrun convergence` runs when no config is named."""
TEMPLATE = "template"


def names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def path_of(name: str) -> Path:
    if name.strip().lower() not in names():
        raise ConfigError(f"no bundled config is called {quote(name)}. {nearest(name, names())}")
    return _FOLDER / f"{name.strip().lower()}.yaml"


def text_of(name: str) -> str:
    return path_of(name).read_text(encoding="utf-8")


def summary_of(name: str) -> str:
    """The config's first line, which is a comment."""
    return text_of(name).split("\n")[0].lstrip("# ")
