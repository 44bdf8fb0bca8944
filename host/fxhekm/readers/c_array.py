"""C arrays, as MATLAB's filter designer writes them and as people then edit them."""

import re
from dataclasses import dataclass, replace

import numpy as np

from fxhekm.readers.measurement import Measurement, Source, unscaled_warning
from fxhekm.readers.named_arrays import Variable
from fxhekm.readers.pole_zero import impulse_response
from fxhekm.readers.tables.remarks import with_remarks
from fxhekm.readers.variables import read_variables
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError

_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|//[^\n]*", re.DOTALL)
_OPENING = re.compile(
    r"(?:\b(?=\w++\s*\[)|(?<=> ))(?P<name>\w++)\s*(?P<extents>(?:\[[^\[\]\n]*\]\s*)*)"  # h[4], or std::vector<T> h
    r"(?:\w++\s*(?:\([^=;{]*\))?\s*)?=?\s*\{"  # with an attribute such as PROGMEM
)
_CONSTANT = re.compile(r"(?:#[ \t]*define[ \t]+(\w+)[ \t]+|\b(\w+)\s*=\s*)\(?([-+\w.]+)\)?[ \t]*(?:;|$)", re.MULTILINE)
_INTEGER = re.compile(r"([-+]?(?:0[xX][0-9a-fA-F]+|\d+))[uUlL]*")
_REAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)[fFlL]?")
_HEXADECIMAL_REAL = re.compile(r"([-+]?0[xX][0-9a-fA-F.]+[pP][-+]?\d{1,3})[fFlL]?")
_CAST = re.compile(r"\(\s*[A-Za-z_][\w ]*\)")
_SECTION_LENGTHS = ("NL", "DL")  # beside NUM and DEN, which are padded with zeros and so do not need them


@dataclass(frozen=True, eq=False)
class _Array:
    values: Floats
    integer_bits: int | None  # None for a floating type


def is_c_source(text: str) -> bool:
    """Whether the text initialises an array."""
    return "{" in text and bool(_OPENING.search(text))


def read_c_source(text: str, source: Source) -> Measurement:
    """An array of taps, or the response of NUM and DEN, whole or in second-order sections."""
    code = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
    constants = {
        (defined or assigned): value
        for defined, assigned, literal in _CONSTANT.findall(code)
        if (value := _literal(literal)) is not None
    }
    arrays: dict[str, _Array] = {}
    for opening in _OPENING.finditer(code):
        if opening["name"] in arrays:
            raise InputError(f"line {_line(code, opening.start())} defines '{opening['name']}' again. Keep only one.")
        if opening["name"] not in _SECTION_LENGTHS and (parsed := _array(code, opening, constants)):
            arrays[opening["name"]] = parsed

    top, bottom = source.numerator or "NUM", source.denominator or "DEN"
    if not source.variable and all(name in arrays and arrays[name].values.ndim == 2 for name in (top, bottom)):
        stored = _sections(arrays[top].values, arrays[bottom].values, bottom)
    else:
        variables = {name: Variable.of(np.array(value)) for name, value in constants.items() if arrays}
        stored = read_variables(variables | {name: Variable.of(a.values) for name, a in arrays.items()}, source)
    stored = with_remarks(replace(stored, format="C array"), "\n".join(_COMMENT.findall(text)).split("\n"), source)
    taps = next((a for a in arrays.values() if np.array_equal(a.values, stored.samples)), None)
    if taps and taps.integer_bits and source.gain is None:
        return _with_fraction_length(stored, taps.integer_bits, text)
    return stored


def _line(code: str, offset: int) -> int:
    return code.count("\n", 0, offset) + 1


def _literal(text: str) -> float | None:
    text = "".join(_CAST.sub("", text).split())
    if len(text) > 100:
        return None
    if integer := _INTEGER.fullmatch(text):
        digits = integer[1].lower()
        return float(int(digits, 16 if "x" in digits else 8 if re.fullmatch(r"[-+]?0[0-7]+", digits) else 10))
    if hexadecimal := _HEXADECIMAL_REAL.fullmatch(text):
        return float.fromhex(hexadecimal[1])
    return float(real[1]) if (real := _REAL.fullmatch(text)) else None


def _array(code: str, opening: re.Match[str], constants: dict[str, float]) -> _Array | None:
    """The array that starts at `opening`; None for a buffer that is only cleared."""
    name = opening["name"]
    closing = re.compile(r"\}\s*(?:;|\Z)").search(code, opening.end())
    if not closing:
        raise InputError(f"the file is truncated: '{name}', from line {_line(code, opening.start())}, is not closed.")
    if re.fullmatch(r"[\s{}]*(0\.?0?[fF]?)?[\s{},]*", code[opening.end() : closing.start()]):
        return None
    values, hexadecimal = [], False
    for item in re.compile(r"[^\s,{}][^,{}]*").finditer(code, opening.end(), closing.start()):
        value = _literal(item[0])
        if value is None:
            word = " ".join(item[0].split())[:40]
            raise InputError(
                f"line {_line(code, item.start())}: '{word}' in '{name}' is not a plain number. Correct it."
            )
        values.append(value)
        hexadecimal |= "x" in item[0].lower()

    extents = [constants.get(e.strip(), _literal(e)) for e in re.findall(r"\[([^\]]*)\]", opening["extents"])]
    shape = [int(extent) if extent and 0 < extent < 2**31 else -1 for extent in extents] or [-1]
    try:
        shaped = np.reshape(values, shape)
    except ValueError as error:
        raise InputError(
            f"'{name}' at line {_line(code, opening.start())} is declared as {opening['extents'].strip()} but holds "
            f"{len(values)} values: it is truncated or was edited. Correct the length or the values."
        ) from error
    declaration = code[code.rfind("\n", 0, opening.start()) + 1 : opening.start()]
    bits = _integer_bits(declaration)
    if bits and hexadecimal and not re.search(r"\buint|unsigned", declaration):
        shaped = np.where(shaped >= 2 ** (bits - 1), shaped - 2**bits, shaped)  # two's complement
    return _Array(shaped, bits)


def _integer_bits(declaration: str) -> int | None:
    if sized := re.search(r"int(8|16|32|64)|\bq(7|15|31)_t", declaration):
        return int(sized[1]) if sized[1] else int(sized[2]) + 1
    plain = re.search(r"\b(char|short|int|long)\b(?! double)", declaration)
    return {"char": 8, "short": 16}.get(plain[1], 32) if plain else None


def _sections(top: Floats, bottom: Floats, name: str) -> Measurement:
    if len(top) != len(bottom) or not np.all(np.isfinite(top)) or not np.all(np.isfinite(bottom)):
        raise InputError("the numerator's and the denominator's sections do not pair up. Export the filter again.")
    note = f"This is the impulse response of {len(top)} sections in series, until it has died away."
    return Measurement(impulse_response(list(zip(top, bottom, strict=True)), name), notes=(note,))


def _with_fraction_length(stored: Measurement, bits: int, text: str) -> Measurement:
    """A fixed-point filter's header has a remark such as "Numerator : s16,15 -> [-1 1)". Others say nothing."""
    if stated := re.search(rf"Numerator\s*:\s*s{bits},(\d\d?)\b", text):
        return replace(stored, gain=2.0 ** -int(stated[1]))
    return stored.with_warnings(unscaled_warning(bits))
