"""MATLAB's filter coefficient files (.fcf): remarks after `%`, then labelled blocks in base 10, 16 or 2."""

import re
import struct
from dataclasses import replace

import numpy as np

from fxhekm.readers.measurement import Measurement, Source
from fxhekm.readers.pole_zero import impulse_response
from fxhekm.readers.tables.grid import number
from fxhekm.readers.tables.remarks import with_remarks
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError

# MATLAB translates its labels into Chinese and Japanese.
_LABELS = {
    "numerator": "numerator|分子",
    "denominator": "denominator|分母",
    "sections": "sos ?(?:matrix|矩阵|行列)",
    "scale": "scale values|gain|定标值|スケール値",
}
_BASE = re.compile(r"^\W*Coefficient Format: *(Dec|Hex|Bin)", re.MULTILINE | re.IGNORECASE)
_TELLING_LABEL = re.compile(rf'^"?(?:{_LABELS["denominator"]}|{_LABELS["sections"]}) ?[:：][ \t",;]*$', re.M | re.I)
_STAGE = re.compile(r"(?:stage|section) #.*|cascade|-+", re.IGNORECASE)
_CONVERT = "In MATLAB, save its impulse response: h = impz(Hd); save h.mat h"

_Rows = list[tuple[int, list[str]]]  # each with its line number


def is_fcf(text: str) -> bool:
    """Whether the text has the remark of such a file, or a label that no plain list of taps has."""
    return bool(_BASE.search(text[:2000]) or _TELLING_LABEL.search(text[:200_000]))


def read_fcf(text: str, source: Source) -> Measurement:
    """The taps, or the impulse response of the polynomials or sections in series."""
    remarks = [line.strip('%" \t') for line in text.split("\n") if line.lstrip('" ').startswith("%")]
    header = "\n".join(remarks)
    blocks = _blocks(text)
    several = sum(label in ("numerator", "sections") for label, _ in blocks) > 1
    if re.search(r"\(complex\)|\bParallel\b", header) or (several and not re.search(r"\bcascade\b", text.lower())):
        raise InputError(f"it holds a complex filter, or several that are not in series. {_CONVERT}")
    base = {"hex": 16, "bin": 2}.get(stated[1].lower(), 10) if (stated := _BASE.search(text[:2000])) else 10
    sections: list[tuple[Floats, Floats]] = []
    for label, rows in blocks:
        if label == "sections":
            if wrong := next((line for line, words in rows if len(words) != 6), None):
                raise InputError(f"line {wrong} does not have the six numbers of a section. Export the filter again.")
            tops = _numbers([(line, words[:3]) for line, words in rows], "numerator", base, header)
            bottoms = _numbers([(line, words[3:]) for line, words in rows], "denominator", base, header)
            sections += zip(tops.reshape(-1, 3), bottoms.reshape(-1, 3), strict=True)
        elif label == "denominator":
            sections.append((np.ones(1), _numbers(rows, label, base, header)))
        else:
            values = _numbers(rows, label, base, header)
            sections.append((values if label == "numerator" else values.prod(keepdims=True), np.ones(1)))
    labels = [label for label, _ in blocks]
    if labels == ["numerator"] and "IIR" not in header:
        stored = _with_stated_length(Measurement(sections[0][0]), header)
    elif "sections" in labels or several or {"numerator", "denominator"} <= set(labels):
        note = "This is the filter's impulse response, until it has died away."
        stored = Measurement(impulse_response(sections, "Denominator"), notes=(note,))
    else:
        raise InputError("the file is truncated: it lacks a numerator or a denominator. Export the filter again.")
    if "sections" in labels and "scale" not in labels:
        stored = stored.with_warnings("it has no scale values, so its gain may be wrong. It may be truncated.")
    if factor := re.search(r"(?:Decimation|Interpolation|Rate.Change) Factors?.*", header):
        stored = stored.with_warnings(f"'{' '.join(factor[0].split())[:60]}' was not used: these are the taps alone.")
    return with_remarks(replace(stored, format="MATLAB filter coefficients"), filter(_states_rate, remarks), source)


def _states_rate(remark: str) -> bool:
    return "hz" in remark.lower()


def _with_stated_length(stored: Measurement, header: str) -> Measurement:
    if (stated := re.search(r"Filter Length *: *(\d{1,9})", header)) and int(stated[1]) != len(stored.samples):
        return stored.with_warnings(f"it holds {len(stored.samples):,} taps of {stated[1]}. It may be truncated.")
    return stored


def _blocks(text: str) -> list[tuple[str, _Rows]]:
    blocks: list[tuple[str, _Rows]] = []
    titled = _BASE.search(text[:2000])
    for line_number, line in enumerate(text.split("\n"), 1):
        line = line.strip(' \t",;')
        if not line or line.startswith("%") or _STAGE.fullmatch(line):
            continue
        if line.endswith((":", "：")):
            label = next(
                (key for key, words in _LABELS.items() if re.fullmatch(words, line[:-1].strip().lower())), None
            )
            if label is None:
                raise InputError(f"line {line_number}, '{line[:40]}', begins a structure that is not read. {_CONVERT}")
            blocks.append((label, []))
        elif blocks or (titled and number(line) is not None):
            blocks += [("numerator", [])] * (not blocks)  # its label was deleted
            blocks[-1][1].append((line_number, re.split(r",? +|,?\t+", line)))
    if not blocks or not all(rows for _, rows in blocks):
        raise InputError("the file is truncated: a block of coefficients is empty. Export the filter again.")
    return blocks


def _numbers(rows: _Rows, label: str, base: int, header: str) -> Floats:
    formats = set(re.findall(rf"^(?:{_LABELS[label]}) *: *([su])(\d\d?),(-?\d\d?)\b", header, re.M | re.I))
    if base != 10 and len(formats) > 1:
        raise InputError("its stages have different fixed-point formats. Export the coefficients as decimal.")
    values = []
    for line, word in ((line, word) for line, words in rows for word in words):
        value = number(word) if base == 10 else _decoded(word, base, next(iter(formats), None))
        if value is None or not abs(value) < 1e30:
            kind = "a number" if base == 10 else f"a word in base {base} of the size that the remarks state"
            raise InputError(f"line {line}: '{word[:40]}' is not {kind}. Export the coefficients again, as decimal.")
        values.append(value)
    return np.array(values)


def _decoded(word: str, base: int, fixed: tuple[str, str, str] | None) -> float | None:
    """Two's complement with the stated fraction length, or else the bits of a single or a double."""
    if not re.fullmatch("[01]{1,99}" if base == 2 else "[0-9a-fA-F]{1,25}", word):
        return None
    whole, width = int(word, base), len(word) * (1 if base == 2 else 4)
    if fixed is None:
        return (
            struct.unpack(">d" if width == 64 else ">f", whole.to_bytes(width // 8))[0] if width in (32, 64) else None
        )
    bits, fraction = int(fixed[1]), int(fixed[2])
    if not 0 < bits <= width < bits + 4:
        return None
    whole &= (1 << bits) - 1
    return (whole - (1 << bits) if fixed[0].lower() == "s" and whole >> (bits - 1) else whole) * 2.0**-fraction
