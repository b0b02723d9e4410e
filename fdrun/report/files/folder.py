"""Safe names, and the output folder while one command writes to it."""

import contextlib
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from fdrun.errors import OutputError
from fdrun.report.blocks import Picture
from fdrun.study.files import replacing, write_text

_LONGEST_BYTES = 100
_RESERVED = re.compile(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³])(\..*)?", re.IGNORECASE)


def folder_name(name: str) -> str:
    """One path component that is safe on Linux, macOS and Windows. Accents are kept."""
    letters = unicodedata.normalize("NFC", name)
    kept = (c if unicodedata.category(c)[0] in "LMN" or c in "._+" else "-" for c in letters)
    safe = re.sub(r"\.+", ".", re.sub("-+", "-", "".join(kept))).strip("-.")
    if not safe or len(safe.encode()) > _LONGEST_BYTES:
        # What was lost may be all that told two names apart.
        start = safe.encode()[: _LONGEST_BYTES - 9].decode(errors="ignore") or "study"
        safe = f"{start}-{zlib.crc32(name.encode(errors='replace')):08x}"
    return f"_{safe}" if _RESERVED.fullmatch(safe) else safe


def distinct_names(names: Iterable[str]) -> Iterator[str]:
    """Safe names that differ, even on a file system that ignores case."""
    taken: set[str] = set()
    for name in names:
        stem = start = folder_name(name)
        count = 1
        while stem.casefold() in taken:
            count += 1
            stem = f"{start}-{count}"
        taken.add(stem.casefold())
        yield stem


class Folder:
    """Writes files whole, and remembers them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.written: list[Path] = []

    def text(self, name: str, text: str) -> None:
        write_text(self.path / name, text)
        self.written.append(self.path / name)

    def picture(self, picture: Picture) -> Picture:
        for suffix, contents in picture.formats.items():
            path = self.path / f"{picture.name}.{suffix}"
            with replacing(path) as partial:
                partial.write_bytes(contents)
            self.written.append(path)
        return picture


@contextlib.contextmanager
def locked(path: Path) -> Iterator[Folder]:
    """Another command waits here, so the files in a folder are those of one command."""
    from filelock import FileLock

    with contextlib.ExitStack() as stack:
        try:
            path.mkdir(parents=True, exist_ok=True)
            # Whoever may write to the folder may take its lock.
            mode = path.stat().st_mode & 0o666
            stack.enter_context(FileLock(path / ".fdrun.lock", mode=mode))
        except OSError as error:
            raise OutputError(
                f"cannot write to {path}: {error.strerror or error}. Earlier results are whole. "
                "Choose another folder with --out, and run the command again."
            ) from None
        yield Folder(path)
