"""One kind of problem a file. Each file in this folder is imported, and registers its kind."""

import importlib
import pkgutil

from fdrun.kinds import elliptic
from fdrun.kinds.base import KINDS, Case

__all__ = ["DEFAULT_KIND", "KINDS", "Case"]

DEFAULT_KIND = elliptic.Elliptic.kind

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
