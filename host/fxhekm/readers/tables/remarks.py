"""What the titles and comments of a file state: its sample rate, its length, and the unit of its times."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace

from fxhekm.readers.measurement import Measurement, Source
from fxhekm.readers.tables.headings import SECONDS_PER_UNIT, unit_named
from fxhekm.readers.tables.numbers import parse_number
from fxhekm.readers.tables.time_axis import AUDIO_RATES, SLOWEST_LIKELY_RATE, rate_from_interval
from fxhekm.support.errors import InputError

_NUMBER = (
    r"(?P<value>(?:[1-9]\d{0,2} \d{3}\b|\d)[\d.,'\u00a0\u202f]*(?:e[-+]?\d+)?)"
    r"(?:\s*/\s*(?P<divisor>[1-9]\d*(?:\.\d*)?))?"
)
_WHOLE = r"(?![-:/\d]|[.,]\d|\s*[*×x^]\s*\d)"  # not the start of a date, a clock time or a product
_GAP = r"[\s:=,;\"|]*(?:of |is )?"
_HERTZ = r"[km]? ?(?:hz|sa?/s|sps|samples(?:/| per )s\w*)|k\b(?!\s*[:=])"
_RATE_LABEL = r"sampl(?:e|ing)[ _]?(?:rate|freq[a-z]*)|abtast(?:rate|frequenz)"
_INTERVAL_LABEL = r"sampl(?:e|ing)[ _]?(?:interval|period|time)|time[ _]?step|dt|delta_x|(?:x ?)?increment"
_RATES = (
    re.compile(rf"^(?P<unnamed>\W*){_NUMBER} ?(?P<after>{_HERTZ})\W*$"),
    re.compile(rf"(?<![\w.,]){_NUMBER} ?(?:(?P<after>{_HERTZ})|//) ?(?:{_RATE_LABEL}|sampling\b)(?!\s*[:=])"),
    re.compile(
        rf"(?<![a-z])(?:{_RATE_LABEL}|(?P<terse>f_?s))[ _]*(?:[(\[]?(?P<before>{_HERTZ})[)\]]?)?{_GAP}{_NUMBER}{_WHOLE}"
        rf"(?P<foreign>(?<=\d) ?(?:bits?|m?v|m?pa|db|%)(?![a-z]))?{_GAP}[(\[]?(?P<after>{_HERTZ})?"
    ),
)
_INTERVAL = re.compile(
    rf"(?<![a-z])(?:{_INTERVAL_LABEL})[ _]*(?:[(\[](?P<before>\w+)[)\]]|(?P<bare>[mμun]?s))?{_GAP}{_NUMBER}{_WHOLE}"
    rf"{_GAP}[(\[]?(?P<after>[^\W\d]++(?!\s*[:=]))?"
)
_LENGTH = re.compile(r"\W*(?:(?:number|no\.) of |filter |record )?(?:samples|points|taps|length)[\s:=,]+(\d{1,10})\W*")


def stated_rate(line: str) -> float | None:
    """The rate in Hz from a remark such as "Sample rate: 44.1 kHz", "48000 Hz sampling" or "dt = 125 us"."""
    line = line[:500].lower().replace("µ", "μ")
    if found := next(filter(None, (pattern.search(line) for pattern in _RATES)), None):
        parts = found.groupdict()
        scale = {"k": 1e3, "m": 1e6}.get((parts.get("before") or parts["after"] or " ")[0], 1)
        rate = round(_value(found, may_be_grouped=scale == 1) * scale, 9)
        # "Fs" is also a converter's full scale and a loudspeaker's resonance, and a bare "1000 Hz" may be a tone.
        resonance = parts.get("terse") and rate < SLOWEST_LIKELY_RATE and not re.match(r"\W*f_?s", line)
        tone = "unnamed" in parts and (rate < 8000 or rate not in AUDIO_RATES)
        return None if parts.get("foreign") or resonance or tone else rate or None
    if (found := _INTERVAL.search(line)) and (interval := _value(found, may_be_grouped=False)):
        unit = unit_named(found["before"] or found["bare"] or found["after"] or "") or "s"
        return rate_from_interval(interval * SECONDS_PER_UNIT[unit]) if unit in SECONDS_PER_UNIT else None
    return None


def _value(found: re.Match[str], may_be_grouped: bool) -> float:
    """The number in a remark, or 0 if it is none."""
    text = found["value"].rstrip(".,").replace(" ", "")
    readings = [number[0] for mark in ".," if (number := parse_number(text, mark)) and 1e-30 < number[0] < 1e30]
    if len(readings) == 2 and may_be_grouped and readings[0] >= 100:
        readings.pop()
    # "48,000 Hz" and "48.000 Hz" are not 48 Hz, and "11,025 kHz" is not 11 MHz.
    return (max if may_be_grouped else min)(readings, default=0) / float(found["divisor"] or 1)


def stated_time_unit(lines: Iterable[str]) -> str | None:
    """The unit from a remark such as "Time unit: ms"."""
    found = (re.search(r"\b(?:time|x|horizontal)[ _]?units?\W+(\w+)", line, re.IGNORECASE) for line in lines)
    return next((unit_named(remark[1]) for remark in found if remark), None)


def with_remarks(stored: Measurement, lines: Iterable[str], source: Source) -> Measurement:
    """Take the rate from the remarks, unless the data gave one, and check the samples against them."""
    if stored.from_spectrum:
        return stored  # which has taken its rate already
    rates = []
    for line in lines:
        if re.search(r"values (?:are )?(?:on|in) (?:a )?db\b", line, re.IGNORECASE):
            raise InputError(
                f"it holds levels in decibels (dB), which have no signs: '{line[:60]}'. Export linear values."
            )
        if (length := _LENGTH.fullmatch(line.lower())) and int(length[1]) > len(stored.samples):
            stored = stored.with_warnings(
                f"it holds {len(stored.samples):,} samples, but says '{line.strip()[:40]}'. It may be truncated."
            )
        if rate := stated_rate(line):
            rates.append(rate)
    taken = stored.sample_rate or next(iter(rates), None)
    others = [rate for rate in rates if taken and not math.isclose(rate, taken, rel_tol=1e-3)]
    if others and not source.sample_rate and not stored.sample_rate:
        raise InputError(f"it states several sample rates: {taken:g} and {others[0]:g} Hz. Set `sample_rate`.")
    if others and not source.sample_rate:
        return stored.with_warnings(f"a remark states {others[0]:g} Hz, but the data give {taken:g} Hz, which is used.")
    if taken and not stored.sample_rate and not others:
        return replace(stored, sample_rate=taken).with_notes("A remark gives the sample rate.")
    return stored
