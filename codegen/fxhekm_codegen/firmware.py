"""A built firmware, and the cache that holds it."""

import hashlib
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fxhekm.boards import Board
from fxhekm.support import ToolchainError, cache_folder


@dataclass(frozen=True)
class Firmware:
    """What `build` made."""

    board: Board
    image: Path  # what is flashed and emulated
    flash_bytes: int | None  # None for a library, which the user compiles
    ram_bytes: int | None  # the stack included; None where it is not known
    elf: Path | None = None
    uf2: Path | None = None
    load: float | None = None  # the predicted fraction of a sample period that the worst sample takes
    most_taps: int | None = None  # that would meet the deadline

    def summary(self) -> dict[str, Any]:
        """What `fxhekm build --json` prints."""
        memory = self.board.memory
        return {
            "board": self.board.name,
            "image": self.image,
            "elf": self.elf,
            "uf2": self.uf2,
            "flash_bytes": self.flash_bytes,
            "flash_limit_bytes": memory.flash_bytes if memory else None,
            "ram_bytes": self.ram_bytes,
            "ram_limit_bytes": memory.ram_bytes if memory else None,
            "load": self.load,
            "most_taps": self.most_taps,
        }


def cached(inputs: Iterable[object], make: Callable[[Path], None]) -> Path:
    """The folder that `make` fills, made once for these `inputs`. A path among them stands for its contents.

    The folder appears whole or not at all, so any number of processes may ask for it at once.
    """
    key = hashlib.sha256()
    for item in inputs:
        key.update(repr((item.name, item.read_bytes()) if isinstance(item, Path) else item).encode())
    folder = cache_folder().absolute() / "firmware" / key.hexdigest()[:20]
    try:
        if not folder.is_dir() or not any(folder.iterdir()):
            folder.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
                work = Path(scratch, "work")
                work.mkdir()
                make(work)
                _publish(work, folder)
    except OSError as error:
        raise ToolchainError(
            f"Cannot write to the build cache {cache_folder()}: {error.strerror}. Set FXHEKM_CACHE to another folder."
        ) from error
    return folder


def cached_files(name: str, files: Mapping[str, str | bytes]) -> Path:
    """A folder called `name` in the cache, which holds `files`."""

    def write(folder: Path) -> None:
        for file, contents in files.items():
            path = folder / name / file
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(contents.encode() if isinstance(contents, str) else contents)

    return cached([name, files], write) / name


def _publish(work: Path, folder: Path) -> None:
    try:
        work.rename(folder)
    except OSError:
        if not folder.is_dir():  # otherwise another process got there first, with the same contents
            raise
