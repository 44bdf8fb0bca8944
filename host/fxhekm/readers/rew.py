"""REW's "Impulse response as text": remarks after `*`, then `value // label` lines, `* Data start`, and the samples."""

import re
from dataclasses import replace

from fxhekm.readers.measurement import Measurement, Source
from fxhekm.readers.tables.delimited import open_delimited
from fxhekm.readers.tables.numbers import parse_number
from fxhekm.readers.tables.time_axis import rate_from_interval
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_SAMPLES, check_limit

_FIELD = re.compile(r'^[ \t"]*(\S+?)[ \t]*//[ \t]*([A-Za-z ]*[A-Za-z]).*$', re.MULTILINE)
_HEADER_CHARACTERS = 16384


def is_rew(text: str) -> bool:
    """Whether the text has the header of an impulse response export."""
    return "sample interval" in {field[2].lower() for field in _FIELD.finditer(text[:_HEADER_CHARACTERS])}


def read_rew(text: str, source: Source) -> Measurement:
    """The response, with the rate, t = 0 and level that the header states."""
    matches = list(_FIELD.finditer(text[:_HEADER_CHARACTERS]))
    fields = {match[2].lower(): match[1] for match in matches}
    header = text[: matches[-1].end()]
    interval = _field(fields, "sample interval")
    if not interval or interval < 0:
        raise InputError("the header's sample interval is not positive. Export the response again.")
    length = _field(fields, "response length")
    check_limit(int(length or 0), MAX_SAMPLES, "samples")

    # Blank lines in place of the header keep the line numbers of any error right.
    stored = open_delimited("\n" * header.count("\n") + text[len(header) :], source)(source)
    if length is not None and length != len(stored.samples):
        raise InputError(
            f"the file is truncated or was edited: it holds {len(stored.samples):,} samples, and its header declares "
            f"{length:,.0f}. Export the response again."
        )
    rate, start = rate_from_interval(interval), _field(fields, "start time")
    time_zero = None if start is None else round(-start / interval, 6) + 0.0
    stored = replace(stored, format="REW impulse response", sample_rate=rate, time_zero=time_zero, notes=())
    return _heed_remarks(stored, header.lower(), _field(fields, "peak value before normalisation"))


def _field(fields: dict[str, str], label: str) -> float | None:
    if label not in fields:
        return None
    number = parse_number(fields[label], ".") or parse_number(fields[label], ",")
    if number is None or not abs(number[0]) < 1e30:
        raise InputError(f"the header's {label}, '{fields[label]}', is not a number. Export the response again.")
    return number[0]


def _heed_remarks(stored: Measurement, header: str, true_peak: float | None) -> Measurement:
    if re.search(r"\bir is normali[sz]ed", header):
        if true_peak:
            stored = replace(stored, gain=abs(true_peak))
        else:
            stored = stored.with_warnings("it is normalised, and its true level is not stated. Set `gain`.")
    if "ir is the min phase" in header or "ir is min phase" in header:
        stored = stored.with_warnings(
            "it is the minimum-phase version, which lacks the path's delay: a controller made for it may howl. "
            "Export the measured response."
        )
    if "window has been applied" in header:
        stored = stored.with_notes("REW applied its window before the export.")
    return stored
