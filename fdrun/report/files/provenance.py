"""What made a set of results: the command, the versions, and any outside code."""

import datetime
import platform
from collections.abc import Sequence
from importlib import metadata
from typing import Any

from fdrun.config.plugins import LOADED, fingerprint
from fdrun.registry import Plugin
from fdrun.version import FORMAT, __version__

_LIBRARIES = ("numpy", "scipy", "numba", "pyamg", "mpmath", "shapely", "matplotlib")


def provenance(command: str, used: Sequence[Plugin] = ()) -> dict[str, Any]:
    outside = dict.fromkeys(type(p) for p in used if not type(p).__module__.startswith("fdrun."))
    return {
        "format": FORMAT,
        "command": command,
        "written": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "fdrun": __version__,
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "libraries": {name: _version(name) for name in _LIBRARIES},
        "plugins": [
            {"name": cls.name, "source": _source(cls), "fingerprint": fingerprint(cls)}
            for cls in outside
        ],
    }


def _version(library: str) -> str | None:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None


def _source(cls: type) -> str:
    return LOADED[cls.__module__].name if cls.__module__ in LOADED else cls.__module__
