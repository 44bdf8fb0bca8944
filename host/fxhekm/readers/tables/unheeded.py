"""What a table's remarks or its values say of time, channels, number base or decibels, and the reading did not use."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from fxhekm.readers.measurement import Measurement, Source
from fxhekm.support.arrays import Floats

_START = re.compile(
    r"(?<![a-z])(?:start(?:[ _]?time)?|t_?0|x_?(?:0|org\w*|zero|offset)"
    r"|(?:time|horizontal)[ _]?(?:zero|offset|position)"
    r"|delay|latency|pre-?[ _]?trigger|trigger[ _]?(?:point|position|offset|time)|zero[ _]?index|timing offset)"
    r"(?:[ _]?[(\[]\w+[)\]]|_\w+)?[\s:=,;\"]+(?:of )?[-+]?(?P<value>\d*[.,]?\d+)(?![-:/\d]|[.,]\d)"
)
_CHANNELS = re.compile(r"\bstereo\b|interleav|(?<![\w.])(?:[2-9]|\d\d) channels\b|\bchannels[\s:=,]+(?:[2-9]|\d\d)\b")
_BASE = re.compile(r"\bhex(?:adecimal)?\b|\bbinary\b|\boctal\b|(?:radix|base)\W+(?:2|8|16|hex|bin)\b")
_FRACTION = re.compile(r"\bq\d?\.?\d\d?\b|fraction(?:al)? (?:length|bits)")
_DECIBELS = re.compile(r"(?:units?|scale|amplitudes?|levels?|values?|magnitudes?)(?: in|[\s:=,(\[])+db|decibel")
_FEWEST_VALUES = 8


def unheeded(stored: Measurement, remarks: Sequence[str], source: Source, headed: bool) -> Iterator[str]:
    """A warning for each. `headed` says that the column has a heading, which would have named decibels."""
    head = stored.samples[:4096]
    whole = bool(np.all(head == head.round()))
    for line in remarks:
        text, quoted = line[:500].lower(), f"'{line.strip()[:60]}' was not used."
        placed = stored.time_zero is not None and not stored.from_spectrum
        if not placed and source.time_zero is None and (start := _START.search(text)) and start["value"].strip("0.,"):
            yield f"{quoted} If it places t = 0, set `time_zero`."
        elif stored.from_spectrum:
            continue
        elif stored.channels == 1 and _CHANNELS.search(text):
            yield f"{quoted} If the one column holds several channels in turn, save a column for each."
        elif whole and _BASE.search(text):
            yield f"{quoted} The numbers were read as decimal. If they are not, export them so."
        elif whole and source.gain is None and _FRACTION.search(text):
            yield f"{quoted} The integers are taken as they are. To scale them, set `gain`."
        elif _DECIBELS.search(text):
            yield f"{quoted} If the values are decibels (dB), which have no signs, export linear values."
    if len(head) >= _FEWEST_VALUES and not stored.from_spectrum:
        if not headed and not whole and _like_decibels(stored.samples):
            yield "its values look like decibels (dB), which have no signs. If they are, export linear values."
        if whole and head.max() > 1000 and not "".join(f"{value:.0f}" for value in head[:64]).strip("01"):
            yield "its only digits are 0 and 1, and were read as decimal. If they are binary, convert them."


def _like_decibels(samples: Floats) -> bool:
    """Sound swings about zero. Levels lie far to one side: below full scale, or above the threshold of hearing."""
    low, middle, high = samples.min(), np.median(samples[:: len(samples) // 4096 + 1]), samples.max()
    return bool((low > -1000 and middle < -6 and high < 6) or (low > 0 and middle > 20 and high < 150))
