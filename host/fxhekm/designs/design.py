"""A design: the checked contents of a design file, and where it came from."""

import copy
import difflib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args, get_origin

import numpy as np
from pydantic import BaseModel

from fxhekm.control.rules import RULES
from fxhekm.designs import schema
from fxhekm.designs.validation import validate
from fxhekm.readers import read_text
from fxhekm.support.errors import InputError

MAX_DESIGN_BYTES = 2**24
MAX_KEY_PARTS = 16  # tomllib's time and memory grow with the square of this
# A comment or a string. `name` is the one key whose string is not a keyword or the name of a file.
_TOKEN = re.compile(
    r"#.*|'{3}[\s\S]*?(?:'{3,5}|\Z)|'[^'\n]*+'?|\"{3}(?:\\[\s\S]|[^\\])*?(?:\"{3,5}|\\?\Z)"
    r'|(?P<name>\bname[ \t]*+=[ \t]*+)(?!"{3})"(?:\\.|[^"\\\n])*+"?|(?P<basic>"[^"\n]*+"?)'
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_KEY_PARTS}}}")
_MEASUREMENT_SUFFIX = re.compile(
    r"\.(?:[ct]sv|wav|flac|ogg|aiff?|mp3|mat|np[yz]|xlsx|pir|lvm|tdms|uff|unv|sofa|ita|fcf|frd|dat|h5?)", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class Design:
    """Make one with `load_design` or `Design.from_values`."""

    tables: schema.DesignTables = field(repr=False)
    values: Mapping[str, Any] = field(repr=False)  # as written, with nothing filled in
    folder: Path  # file names are relative to this
    label: str  # what messages call it
    text: str | None = field(default=None, repr=False)  # the file, with its comments

    @classmethod
    def from_values(cls, values: Mapping[str, Any], folder: str | os.PathLike[str] = ".") -> "Design":
        """A design from nested dictionaries laid out as the file is. Arrays may stand for lists."""
        plain = {"format": schema.FORMAT} | _plain(values)
        return cls(validate(plain, "The design"), plain, Path(folder).resolve(), "The design")

    def with_values(self, changes: Mapping[str, Any]) -> "Design":
        """A copy with some keys set, such as `{"controller.taps": 64}`. None removes a key."""
        values = copy.deepcopy(dict(self.values))
        for key, value in changes.items():
            _check_key(key, self.tables)
            _assign(values, key, _plain(value))
        return Design(validate(values, self.label), values, self.folder, self.label, self.text)

    @property
    def name(self) -> str:
        """The `name` key, or else the file's name."""
        return self.tables.name or Path(self.label).stem

    @property
    def sample_rate(self) -> float:
        """In Hz."""
        return self.tables.sample_rate


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read and check a design file. The files it names are read when it is prepared or simulated."""
    file = Path(path)
    if not os.path.isfile(file):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        raise InputError(f"The design file {file} does not exist. `fxhekm init` writes one to start from.")
    try:
        text, values = _parsed(file)
    except InputError as error:
        if not _is_measurement(file):
            raise
        raise InputError(
            f"{file} is a measurement, not a design file. To see what it holds, run `fxhekm inspect {file}`. "
            "To use it, name it under [plant] or [noise] in a design file, which `fxhekm init` writes."
        ) from error
    return Design(validate(values, str(file)), values, file.absolute().parent, str(file), text)


def _parsed(file: Path) -> tuple[str, dict[str, Any]]:
    if file.stat().st_size > MAX_DESIGN_BYTES:
        raise InputError(f"{file} is over {MAX_DESIGN_BYTES >> 20} MiB. Keep long signals in files of their own.")
    text = _TOKEN.sub(_protect_windows_path, read_text(file))
    bare = _TOKEN.sub(lambda token: "\n" * token[0].count("\n") + "x", text)
    # A quoted key may hold an escaped quote, which a file name does not.
    for view in (bare, _TOKEN.sub("x", re.sub(r"\\.", "x", text))):
        if deep := _DEEP_KEY.search(view):
            line = view.count("\n", 0, deep.start()) + 1
            raise InputError(
                f"{file}: a key at line {line} has over {MAX_KEY_PARTS} dotted parts, and no key of a design is so "
                "deep. Remove it."
            )
    try:
        return text, tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid TOML: {error}.{_syntax_advice(text, str(error))}") from error


def _is_measurement(file: Path) -> bool:
    """By its suffix, or by rows of numbers."""
    if _MEASUREMENT_SUFFIX.fullmatch(file.suffix):
        return True
    with suppress(OSError), file.open("rb") as stream:
        head = stream.read(4096)
        return (
            file.suffix != ".toml"
            and b"format" not in head
            and len(re.findall(rb"(?m)^ *[-+]?\d[-+\d.,;eE \t]*\r?$", head)) > 4
        )
    return False


def _protect_windows_path(token: re.Match[str]) -> str:
    r"""Read "data\new.wav" as its writer meant it, although TOML would take \n for a line feed."""
    if not token["basic"]:
        return token[0]
    mended = re.sub(r'\\\\|\\u[0-9a-fA-F]{4}|\\"|(\\)', lambda found: "\\\\" if found[1] else found[0], token[0])
    network = mended != token[0] and token[0].startswith('"\\\\')  # \\server\share keeps both backslashes
    return '"\\\\' + mended[1:] if network else mended


def _syntax_advice(text: str, complaint: str) -> str:
    found = re.search(r"line (\d+)", complaint)
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    for pattern, advice in (
        ("[“”‘’„]", "Use straight quotes."),
        (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
        (r"=\s*(True|False|TRUE|FALSE)", "Write true and false in lower case."),
        (r"=\s*[A-Za-z]", "Put text in quotes."),
        ("[^\x00-\x7f]", "Retype it: it holds a character that only looks like a space or a minus sign."),
    ):
        if re.search(pattern, line):
            return f" The line is `{line[:80]}`. {advice}"
    return f" Mend the line `{line[:80]}`." if line else " Compare it with what `fxhekm init` writes."


def _check_key(key: str, tables: schema.DesignTables) -> None:
    """Refuse a key that lacks its table, with the whole key that was meant."""
    if key.count(".") >= MAX_KEY_PARTS:
        raise InputError(f"Cannot set {key[:40]}...: it has over {MAX_KEY_PARTS} dotted parts. No key is so deep.")
    first, dot, rest = key.partition(".")
    if first in type(tables).model_fields:
        return
    known = [*_keys(type(tables)), *(f"controller.{name}" for name in RULES[tables.controller.algorithm].values)]
    names = difflib.get_close_matches(first.lower(), {whole.rpartition(".")[2] for whole in known}, n=1)
    if meant := [f"'{whole}{dot}{rest}'" for whole in known if whole.rpartition(".")[2] in names]:
        raise InputError(f"{key} is not a known key. Did you mean {' or '.join(meant)}?")


def _keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, described in model.model_fields.items():
        yield prefix + name
        for kind in (described.annotation, *get_args(described.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel) and get_origin(described.annotation) is not list:
                yield from _keys(kind, f"{prefix}{name}.")


def _assign(values: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    table: Any = values
    for part in parents:
        if isinstance(table, list) and part.isdigit() and int(part) < len(table):
            table = table[int(part)]
        elif isinstance(table, dict):
            table = table.setdefault(part, {})
    if not isinstance(table, dict):
        raise InputError(f"Cannot set {key}: {'.'.join(parents)} is not a table in this design. Set it as a whole.")
    if value is None:
        table.pop(last, None)
    else:
        table[last] = value


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, os.PathLike) else value
