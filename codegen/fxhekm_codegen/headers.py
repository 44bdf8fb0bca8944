"""A design as two C headers: its sizes and types, and its numbers."""

import textwrap
from pathlib import Path

import jinja2
import numpy as np

from fxhekm import prepare
from fxhekm.internals import CORE_VERSION, DesignLike
from fxhekm.support import Samples

NAMES = ("fxhekm_config.h", "fxhekm_coeffs.h")
_C_TYPES = {"int16": "int16_t", "int32": "int32_t", "float32": "float"}
_PLAIN = frozenset(b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789 _-+.,:;()'")


def headers(design: DesignLike) -> dict[str, str]:
    """The text of each header, by file name. The same design always gives the same text."""
    setup = prepare(design)
    core, target = setup.core, setup.design.tables.target
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    values = {
        "core": core,
        "core_version": CORE_VERSION,
        "name": c_string(setup.design.name),
        "fixed": core.arithmetic == "fixed",
        "rate_hz": round(core.sample_rate),
        "baud": target.baud or 0,
        "autostart": int(target.autostart),
        "arrays": {name: (_C_TYPES[a.dtype.name], len(a), _numbers(a)) for name, a in core.arrays.items() if len(a)},
    }
    return {name: environment.get_template(f"{name}.jinja").render(values) for name in NAMES}


def c_string(text: str) -> str:
    """A C string literal for `text`. Whatever could end it, or form a trigraph or a comment, is an octal escape."""
    escaped = (chr(byte) if byte in _PLAIN else f"\\{byte:03o}" for byte in text.encode(errors="replace"))
    return f'"{"".join(escaped)}"'


def _numbers(array: Samples) -> str:
    if array.dtype == np.float32:
        words = [f"{np.format_float_scientific(value, trim='0')}f," for value in array]
    else:
        words = [f"{value}," for value in array.tolist()]
    return textwrap.fill(" ".join(words), 116, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)
