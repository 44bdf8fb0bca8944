"""A file name as someone wrote it on one system, to the file on this one."""

import difflib
import logging
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path

from fxhekm.support.errors import InputError

logger = logging.getLogger(__name__)

# In a TOML string, "data\new.wav" holds a line feed. No real name does, so it was a separator and a letter.
_SEPARATORS = str.maketrans({"\\": "/", "\n": "/n", "\t": "/t", "\r": "/r", "\b": "/b", "\f": "/f", "\x1b": "/e"})
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp850", "mac_roman", "cp932", "gb18030", "cp949")


def resolve_path(name: str, folder: Path) -> Path:
    """The existing file that `name` means, relative to `folder`."""
    if not name.strip() or "\0" in name:
        raise InputError(f"{name!r} is not a file name. Give the name of a file.")
    if os.path.isfile(folder / name):  # noqa: PTH113 - Path.is_file raises on a name that is too long
        return folder / name
    portable = os.path.expanduser(name.translate(_SEPARATORS).strip())  # noqa: PTH111 - Path's raises on ~unknown
    for spelling in _spellings(portable):
        if found := _find(folder, Path(spelling).parts):
            return found
    if re.match(r"[A-Za-z]:/|//", portable):
        # Written on another machine: look for the end of the path beside the design file.
        parts = portable.split("/")
        for start in range(1, len(parts)):
            if found := _find(folder, parts[start:]):
                logger.warning("%s is not on this machine, so %s is read instead.", name, found)
                return found
    raise InputError(_not_found(folder / portable, name))


def _spellings(name: str) -> Iterator[str]:
    """The name, then what it would be had the design file's code page, which nothing marks, been another."""
    yield name
    if not name.isascii():
        for assumed, actual in product(_CODE_PAGES, repeat=2):
            with suppress(UnicodeError):
                yield name.encode(assumed).decode(actual)


def _find(folder: Path, parts: Sequence[str]) -> Path | None:
    """Follow `parts`, ignoring case and Unicode normal form as Windows and macOS do, where one entry fits."""
    path = folder
    for part in parts:
        if not os.path.exists(path / part):  # noqa: PTH110
            matches = [entry for entry in _entries(path) if _folded(entry) == _folded(part)]
            if len(matches) != 1:
                return None
            part = matches[0]
        path /= part
    return path if path.is_file() else None


def _folded(name: str) -> str:
    with suppress(UnicodeError):
        name = name.encode(errors="surrogateescape").decode()  # as listed under an ASCII locale
    return unicodedata.normalize("NFC", name).casefold()


def _entries(folder: Path) -> list[str]:
    try:
        return sorted(entry.name for entry in folder.iterdir())
    except (OSError, ValueError):
        return []


def _not_found(path: Path, name: str) -> str:
    if os.path.exists(path):  # noqa: PTH110
        return f"'{name}' is a folder or a device, not a file. Give the name of a file."
    missing = next((step for step in (path, *path.parents) if _entries(step.parent)), path)
    near = difflib.get_close_matches(missing.name, _entries(missing.parent), n=3)
    hint = f"Did you mean {' or '.join(map(repr, near))}?" if near else "Check the name and its folder."
    return f"The file '{name}' does not exist (looked for {path}). {hint}"
