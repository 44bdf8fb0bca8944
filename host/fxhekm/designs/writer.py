"""Writing a design back to a file, with the user's comments and layout as they were."""

import os
import tomllib
from collections.abc import Mapping, MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit import items

from fxhekm.designs.controller_table import KEYWORDS
from fxhekm.designs.design import Design, load_design
from fxhekm.designs.schema import PATHS, SIGNALS
from fxhekm.designs.values import is_several
from fxhekm.readers import resolve_path
from fxhekm.support.errors import InputError
from fxhekm.support.files import check_unedited, check_writable, write_generated

SOURCE_KEYS = (*PATHS, *SIGNALS, "file", *(key.split(".")[1] for key in KEYWORDS))
NUMBERS_PER_LINE = 8


def save_design(design: Design, path: Path, comments: Mapping[str, str] | None = None, *, force: bool = False) -> None:
    """Write `design` to `path`, if `check_destination` allows."""
    check_destination(design, path, force=force)
    write_generated(path.parent, {path.name: design_text(design, path.parent, comments)}, force=True)


def check_destination(design: Design, path: Path, *, force: bool = False) -> None:
    """A file may be replaced if fxhekm wrote it, or if it is the design's own, all of which is kept."""
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    check_writable(path)
    with suppress(InputError):
        force = force or (path.is_file() and load_design(path).text == design.text)
    if not force:
        check_unedited(path.parent, [path.name])


def design_text(design: Design, folder: Path, comments: Mapping[str, str] | None = None) -> str:
    """The design as a file in `folder`. `comments` go beside keys that the original file lacks, by dotted name."""
    wanted = _relocated(design.values, design.folder, folder.resolve())
    # tomlkit cannot extend every layout that TOML allows. Rather than write a wrong file, fall back to a plain one.
    with suppress(tomlkit.exceptions.TOMLKitError, ValueError):
        text = _edited(design.text or "", wanted, comments or {})
        if tomllib.loads(text) == wanted:
            return text
    original = "".join(f"# {line}\n" for line in (design.text or "").splitlines())
    return f"{_edited('', wanted, comments or {})}\n# The file that this was made from:\n{original}"


def _edited(text: str, wanted: Mapping[str, Any], comments: Mapping[str, str]) -> str:
    document = tomlkit.parse(text if text.endswith("\n") or not text else text + "\n")
    _update(document, wanted, comments, "")
    return tomlkit.dumps(document)


def _update(table: MutableMapping[str, Any], wanted: Mapping[str, Any], comments: Mapping[str, str], at: str) -> None:
    for key in [key for key in table if key not in wanted]:
        del table[key]
    trailer = _detach_trailer(table) if wanted.keys() - table.keys() else []
    for key, value in wanted.items():
        present = table.get(key)
        if isinstance(value, dict) and (isinstance(present, dict) or (present is None and not at)):
            if present is None:
                table[key] = tomlkit.table()
            _update(table[key], value, comments, f"{at}{key}.")
        elif isinstance(present, items.AoT) and isinstance(value, list) and len(value) == len(present):
            for old, new in zip(present, value, strict=True):
                _update(old, new, {}, f"{at}{key}.")
        elif present is None or present != value:
            inline = isinstance(table, items.InlineTable)
            repeated = key in ("changes", "variants") and value and not inline
            table[key] = _tables(value) if repeated else _item(value, None if inline else comments.get(at + key))
    if isinstance(table, items.Table):
        table.value.body.extend(trailer)


def _detach_trailer(table: Any) -> list[Any]:
    """Take off a table's first trailing blank line and what follows, which belongs to the next table."""
    if not isinstance(table, items.Table):
        return []
    body = table.value.body
    last = max((k for k, (key, _) in enumerate(body) if key is not None), default=-1)
    blank = next((k for k in range(last + 1, len(body)) if isinstance(body[k][1], items.Whitespace)), len(body))
    trailer, body[blank:] = body[blank:], []
    return trailer


def _tables(values: list[dict[str, Any]]) -> items.AoT:
    tables = tomlkit.aot()
    for value in values:
        tables.append(tomlkit.table())
        _update(tables[-1], value, {}, "repeated.")
    return tables


def _item(value: Any, comment: str | None = None) -> Any:
    if isinstance(value, dict):
        inline = tomlkit.inline_table()
        inline.update(value)
        return inline
    if is_several(value):  # a row to a line, if they are lists
        array = tomlkit.array()
        array.extend(map(_item, value))
        item = array.multiline(any(isinstance(row, list) for row in value))
    elif isinstance(value, list) and len(value) > NUMBERS_PER_LINE:
        rows = (value[k : k + NUMBERS_PER_LINE] for k in range(0, len(value), NUMBERS_PER_LINE))
        lines = "".join(f"    {', '.join(map(repr, row))},\n" for row in rows)
        return tomlkit.array(f"[{f' # {comment}' if comment else ''}\n{lines}]")
    else:
        item = tomlkit.item(value)
    return item.comment(comment) if comment else item


def _relocated(value: Any, old: Path, new: Path, key: str = "") -> Any:
    """`value`, with each relative file name now relative to `new`."""
    if isinstance(value, Mapping):
        return {name: _relocated(item, old, new, name) for name, item in value.items()}
    if is_several(value):
        return [_relocated(item, old, new, key) for item in value]
    keyword = value in KEYWORDS.get(f"controller.{key}", ())
    if key not in SOURCE_KEYS or not isinstance(value, str) or keyword or Path(value).is_absolute():
        return value
    if old.resolve() == new:
        return value
    try:
        file = resolve_path(value, old)
    except InputError:
        file = old / value
    file = file.parent.resolve() / file.name
    try:
        return Path(os.path.relpath(file, new)).as_posix()
    except ValueError:  # on another Windows drive
        return file.as_posix()
