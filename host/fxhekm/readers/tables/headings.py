"""What the words above a table say: which column is time, in what unit, and which holds frequencies."""

import re
import unicodedata

from fxhekm.readers.tables.numbers import UNIT
from fxhekm.support.errors import InputError

SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
_UNIT_SPELLINGS = {
    "s": r"s|secs?|seconds?|secondes?|sek|sekunden?|segundos?|secondi|с|сек|秒",
    "ms": r"ms|msecs?|msek|millis|milli(?:sec|sek|seg)\w*|мс|毫秒|ミリ秒",
    "us": r"[uμ]s|[uμ]secs?|micros|mi[ck]ro(?:sec|sek|seg)\w*|мкс|微秒",
    "ns": r"ns|nsecs?|nano(?:sec|sek|seg)\w*",
    "min": r"min|minutes?",
    "samples": r"samples?|taps?",
}
_TIME_WORD = r"t|time|times|timestamp|elapsed|zeit|temps|tiempo|tempo|tijd|tid|czas|čas|время|时间|時間|시간"
_INDEX = re.compile(r"n|k|i|#|no|nr|idx|index|lag|taps?|samples?|row|id|(sample|tap) (no|nr|number|index)|unnamed 0")
_PHASE = r"phase\w*|phs|ph|fase|phi|φ|angle|ang|arg|winkel|deg|degrees?|rad|radians?|相位|位相|фаза"
_FREQUENCY = re.compile(r"f|fr[eé]q\w*|frecuencia|k?hz|omega|ω|частота|频率|周波数")


def _words(heading: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading))
    return re.findall(r"[^\W_]+|#", re.sub(r"^(t|time)([muμn]s|sec)$", r"\1 \2", spaced.lower()))


def names_time(heading: str) -> bool:
    """Whether this heads a time column. "h(t)" does not."""
    words = _words(heading)
    if words[:1] == ["t"] or (len(words) == 1 and words[0] != "s" and unit_named(heading) not in (None, "samples")):
        return True
    if re.search(r"[(\[](?:[mµμun]s|s|m?sec)[)\]]$|[ _][mµμn]s$", heading):  # "Delay (ms)"
        return True
    return any(word != "t" and re.fullmatch(_TIME_WORD, word) for word in words)


def names_index(heading: str) -> bool:
    """Whether this may head a count of samples."""
    return bool(_INDEX.fullmatch(" ".join(_words(heading))))


def names_frequency(heading: str) -> bool:
    """Whether this may head a column of frequencies."""
    return "rad/s" in heading or any(_FREQUENCY.fullmatch(word) for word in _words(heading))


def names_angle(heading: str) -> bool:
    """Whether this heads the phase or the imaginary part of a spectrum."""
    return any(re.fullmatch(r"phase|imag|imaginary", word) for word in _words(heading)[:1])


def names_phase(heading: str) -> bool:
    """Whether this heads a phase, in a table that is known to hold a spectrum."""
    heading = re.sub(r"\d ?(?:°|deg\w*)", "", heading)  # a direction, as in "SPL at 30°"
    return "°" in heading or any(re.fullmatch(_PHASE, word) for word in _words(heading))


def names_imaginary(heading: str) -> bool:
    """Whether this heads an imaginary part, likewise."""
    return any(re.fullmatch(r"im|imag\w*", word) for word in _words(heading))


def names_decibels(heading: str) -> bool:
    """Whether this heads levels, which have lost their sign."""
    words = _words(heading)
    return bool(words) and bool(re.fullmatch(r"db(fs|v|u|a|spl)?|spl", words[-1])) and not re.search(r"\d ?dB", heading)


def is_unit(heading: str) -> bool:
    """Whether this is a unit and nothing else, as in a row of units below the names."""
    bare = heading.strip("()[] ")
    return bool(re.fullmatch(UNIT, bare)) or (len(_words(bare)) == 1 and unit_named(bare) not in (None, "samples"))


def unit_named(heading: str) -> str | None:
    """The last unit of time among the words."""
    for word in reversed(_words(heading)):
        for unit, spellings in _UNIT_SPELLINGS.items():
            if re.fullmatch(spellings, word):
                return unit
    return None


def time_unit(heading: str) -> str | None:
    """The unit in a time column's heading. One that is there but unknown is refused."""
    unit = unit_named(heading)
    bracketed = re.search(r"[(\[]([^)\]]+)[)\]]", heading)
    scaled = re.search(r"\b10\W*[-−⁻]|\de-\d|\b1000\b", heading)
    if scaled or (unit is None and bracketed and not names_time(bracketed[1])):
        raise InputError(
            f"the unit in the heading '{heading}' is unknown. Set `time_unit` to s, ms, us, ns or samples."
        )
    return unit


def unit_in_prose(line: str) -> str | None:
    """The unit beside the word for time, in a line whose words do not line up with the columns."""
    found = re.search(rf"\b(?:{_TIME_WORD}) (?:in )?(\w+)", " ".join(_words(line)))
    return unit_named(found[1]) if found else None
