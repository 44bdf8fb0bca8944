"""A design: the checked contents of a design file, and where it came from."""

import copy
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fxhekm.designs import schema
from fxhekm.designs.validation import validate
from fxhekm.readers import read_text
from fxhekm.support.errors import InputError

MAX_DESIGN_BYTES = 2**24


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
    if file.stat().st_size > MAX_DESIGN_BYTES:
        raise InputError(f"{file} is over {MAX_DESIGN_BYTES >> 20} MiB. Keep long signals in files of their own.")
    text = _protect_windows_paths(read_text(file))
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid TOML: {error}.{_syntax_advice(text, str(error))}") from error
    return Design(validate(values, str(file)), values, file.absolute().parent, str(file), text)


def _protect_windows_paths(text: str) -> str:
    r"""Read "data\new.wav" as its writer meant it, although TOML would take \n for a line feed."""

    def mend(match: re.Match[str]) -> str:
        escapes = r'\\\\|\\u[0-9a-fA-F]{4}|\\"|(\\)'
        mended = re.sub(escapes, lambda found: "\\\\" if found[1] else found[0], match[2])
        network = mended != match[2] and match[2].startswith('"\\\\')  # \\server\share keeps both backslashes
        return match[1] + ('"\\\\' + mended[1:] if network else mended)

    keys = "file|primary|secondary|feedback|reference|disturbance|secondary_estimate|feedback_estimate|initial_weights"
    return re.sub(rf'(\b(?:{keys})\s*=\s*)("[^"\n]*\\[^"\n]*")', mend, text)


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
