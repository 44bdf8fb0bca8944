"""Audacity's "Sample Data Export", whose header gives the scale of the values and the order of two channels."""

import re
from dataclasses import replace

from fxhekm.readers.measurement import Measurement, Source, one_of
from fxhekm.readers.tables.delimited import open_delimited
from fxhekm.support.errors import InputError

_MARK = re.compile(
    r"Sample values on \w+ scale|channels? on (?:alternate lines|same line)|Left channel first then|One row per channel"
)
_DATA = re.compile(r'"?(?:[LR]: )?[-+]?\d[-+\d.,;eE\t "]*(?:R: [-+\d.,eE\t]*)?')
_HEADER_CHARACTERS = 2000


def is_audacity(text: str) -> bool:
    """Whether the text has the export's header, or the word that only its decibel scale writes."""
    return bool(_MARK.search(_head(text))) or "[-inf]" in text[:_HEADER_CHARACTERS]


def read_audacity(text: str, source: Source) -> Measurement:
    """One channel."""
    head = _head(text)
    if "on dB scale" in head or not _MARK.search(head):
        raise InputError(
            "it holds levels in decibels (dB), which have no signs. In Audacity's Sample Data Export, set the "
            "measurement scale to Linear."
        )
    lines = re.sub(r"(?m)(?:^|(?<=\t))[LR]: ", "", text).split("\n")
    data = [index for index, line in enumerate(lines) if _DATA.fullmatch(line)]
    right = next((index for index, line in enumerate(lines) if line.startswith("Right Channel")), None)
    stereo = "(mono)" not in head and len(data) > 1
    if stereo and ("alternate lines" in head or ("One row per" in head and len(data) == 2)):
        parts = [data[::2], data[1::2]]
    elif stereo and (right or "channel first" in head):
        parts = [[k for k in data if k < (right or data[len(data) // 2])]]
        parts.append(data[len(parts[0]) :])
    else:
        return _checked(replace(open_delimited(text, source)(source), format="Audacity sample data"), head)

    def read(channel: int) -> Measurement:
        # Blank lines in place of the other channel keep the line numbers of any error right.
        other = {*parts[1 - channel], right}
        own = "\n".join("" if index in other else line for index, line in enumerate(lines))
        one = replace(source, channel=None, variable=None)
        return _checked(open_delimited(re.sub(r"2\schannels|stereo", "", own, count=2), one)(one), head)

    return one_of(["Left", "Right"], read, source, "Audacity sample data")


def _head(text: str) -> str:
    return " ".join(text[:_HEADER_CHARACTERS].split())


def _checked(stored: Measurement, head: str) -> Measurement:
    if (stated := re.search(r"Length processed: (\d{1,9})", head)) and int(stated[1]) != len(stored.samples):
        return stored.with_warnings(f"it holds {len(stored.samples):,} samples of {stated[1]}. It may be truncated.")
    return stored
