"""Code Composer Studio's memory dumps (.dat): "1651 format address page length", then a value on each line."""

import re
from collections.abc import Sequence

import numpy as np

from fxhekm.readers.measurement import Measurement, Source, unscaled_warning
from fxhekm.readers.tables.grid import number
from fxhekm.support.errors import InputError

_HEADER = re.compile(
    r'\s*+"?1651 +(?P<format>[1-49]) +(?:0x)?[0-9a-f]+ +[0-9a-f]+ +(?:0x)?(?P<length>[0-9a-f]{1,16})'
    r'(?: +(?P<style>[0-9a-f]+))?[ \t"]*\n(?=\s*+\S+[ \t]*(?:\n|\Z))',
    re.IGNORECASE,
)


def is_dump(text: str) -> bool:
    """Whether the first line is the header."""
    return bool(_HEADER.match(text[:1000]))


def read_dump(text: str, source: Source) -> Measurement:
    """The values. Hexadecimal and binary words are two's complement."""
    header = next(_HEADER.finditer(text))
    first = text.count("\n", 0, header.end()) + 1
    rows = [
        (line, word) for line, row in enumerate(text[header.end() :].split("\n"), first) if (word := row.strip(' \t"'))
    ]
    base = _base(header, [word for _, word in rows[:1000]])
    values = []
    for line, word in rows:
        plain = re.fullmatch("[01]{1,32}" if base == 2 else "(?:0x)?[0-9a-f]{1,9}", word, re.IGNORECASE)
        if (value := number(word) if base == 10 else int(word, base) if plain else None) is None:
            raise InputError(f"line {line}: '{word[:40]}' is not a number in base {base}. Save the memory again.")
        values.append(value)
    stored = Measurement(np.array(values, dtype=float), "Code Composer data")
    digits = max((len(word.lower().removeprefix("0x")) for _, word in rows), default=0)
    # The length counts words of memory, and a value may take up to four.
    if len(values) < (length := int(header["length"], 16)) and length not in (2 * len(values), 4 * len(values)):
        stored = stored.with_warnings(f"it holds {len(values):,} of {length:,} values. It may be truncated.")
    if base != 10:
        width = digits if base == 2 else 4 * digits
        single = width == 8 and header["format"] == "9"
        return _signed(stored, 8 if single else 16 if width <= 20 and max(values) < 2**16 else 32, source)
    if header["format"] == "4" or np.any(stored.samples % 1) or source.gain is not None:
        return stored
    if stored.samples.min() >= 0 and stored.samples.max() >= 2**15:
        return stored.with_warnings("no value is negative. If signed values were saved as unsigned, save them again.")
    return stored.with_warnings(unscaled_warning(16 if stored.peak <= 2**15 else 32))


def _base(header: re.Match[str], words: Sequence[str]) -> int:
    """Format 9 numbers its styles differently for each processor, so the words themselves must tell."""
    if header["format"] != "9":
        return 16 if header["format"] == "1" else 10
    text, widths = " ".join(words).lower(), set(map(len, words))
    if re.search(r"[-.,]", text):
        return 10
    if widths <= {8, 16, 32} and not text.strip("01 ") and header["style"] != "0":
        return 2
    return 16 if header["style"] == "0" or re.search(r"[a-fx]|\b0\d", text) else 10


def _signed(stored: Measurement, bits: int, source: Source) -> Measurement:
    words = stored.samples
    integers = np.where(words >= 2 ** (bits - 1), words - 2**bits, words)
    doubts = [unscaled_warning(bits)] * (source.gain is None)
    if bits == 32:
        floats = words.astype(np.uint32).view(np.float32).astype(float)
        # An integer of any usual size would be a denormal or a NaN as a float.
        if np.all((np.abs(floats) < 1e6) & ((np.abs(floats) > 1e-20) | (floats == 0))):
            integers, doubts = floats, ["its 32-bit words were read as floats, which they all seem to be."]
        else:
            doubts.append("each 32-bit word was read as one integer. If it holds two samples, save it as 16-bit.")
    return Measurement(integers, stored.format, warnings=(*stored.warnings, *doubts))
