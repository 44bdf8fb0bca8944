"""Writing files so that nothing is lost: atomically, and never over a user's edits."""

import hashlib
import json
import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from fxhekm.support.errors import InputError

MANIFEST = ".fxhekm-files.json"
MANIFEST_FORMAT = 1


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block succeeds."""
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{secrets.token_hex(6)}{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is not an ordinary file. Give a file name.")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_file(path: Path, content: str | bytes) -> None:
    """Write `content` whole or not at all. Text is UTF-8."""
    with replacing(path) as scratch:
        scratch.write_bytes(_encoded(content))


def write_generated(
    folder: Path, contents: Mapping[str, str | bytes], *, force: bool = False, tidy: str | None = None
) -> list[Path]:
    """Write files that a user may later edit, by relative name, and remember their digests.

    Unless `force` is set, nothing is written if any of them exists and is not what an earlier call left there.
    Under the subfolder `tidy`, what an earlier call wrote and this one does not is removed, unless it was edited.
    """
    recorded = _read_manifest(folder)
    wanted = {name: _encoded(content) for name, content in contents.items()}
    present = _digests(folder, wanted)
    stale = {name: _digest(data) for name, data in wanted.items() if present.get(name) != _digest(data)}
    if not force:
        check_unedited(folder, stale)
    try:
        for name in stale:
            write_file(folder / name, wanted[name])
            present[name] = stale[name]
        if tidy:
            _remove_left_over(folder, tidy, {name: digest for name, digest in recorded.items() if name not in wanted})
    finally:
        manifest = {"format": MANIFEST_FORMAT, "sha256": recorded | present}
        write_file(folder / MANIFEST, json.dumps(manifest, indent=1, sort_keys=True) + "\n")
    return [folder / name for name in wanted]


def check_writable(path: Path) -> None:
    """Refuse a file that could not be written, before long work is spent on its contents. Nothing is left behind."""
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is not an ordinary file. Give a file name.")
        with tempfile.TemporaryFile(dir=next(folder for folder in target.parents if folder.exists())):
            pass
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from error


def check_unedited(folder: Path, names: Iterable[str]) -> None:
    """Refuse if any of these files exists, and is not as `write_generated` left it."""
    recorded = _read_manifest(folder)
    edited = [name for name, digest in _digests(folder, names).items() if digest != recorded.get(name)]
    if edited:
        raise InputError(
            f"{', '.join(edited)} in {folder} would be overwritten, but fxhekm did not write what is there now. "
            "Choose another place, or pass --force to discard the edits."
        )


def _remove_left_over(folder: Path, subfolder: str, recorded: Mapping[str, str]) -> None:
    # The names come from the disk, not the manifest, which could hold any path.
    found = (path.relative_to(folder).as_posix() for path in (folder / subfolder).rglob("*"))
    for name, digest in _digests(folder, [name for name in found if name in recorded]).items():
        if digest == recorded[name]:
            with suppress(OSError):
                (folder / name).unlink()


def _digests(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """Of those files that exist."""
    try:
        return {name: _digest((folder / name).read_bytes()) for name in names if (folder / name).is_file()}
    except OSError as error:
        raise InputError(f"Cannot use {error.filename}: {error.strerror}. Choose another place.") from error


def _read_manifest(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / MANIFEST).read_bytes())["sha256"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}  # every existing file then counts as the user's


def _encoded(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else content


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
