"""Numbers as people and spreadsheets spell them."""

import re
import unicodedata

UNIT = r"(?:[mµμun]?s|m?sec|[mµμu]?V|[mk]?Pa|k?Hz|dB\w*)"
_SPELLING = re.compile(
    rf"(?P<sign>[-+]?)(?P<digits>[\d.,'’ ]+?)(?:[eEdD](?P<exponent>[-+]?\d+))?(?P<minus>-?) ?(?P<unit>{UNIT})?"
)
_DIGITS = {
    ".": re.compile(r"(?:\d+|[1-9]\d{0,2}(?:[,'’]\d{3})+)(?:\.\d*)?|\.\d+"),
    ",": re.compile(r"(?:\d+|[1-9]\d{0,2}(?:[.'’]\d{3})+)(?:,\d+)?|,\d+"),
}
_TYPOGRAPHY = str.maketrans(dict.fromkeys("−–‐‑‒", "-"))
_GROUPING_SPACE = re.compile("(?<=\\d)[\u00a0\u202f\u2009](?=\\d)")
_MISSING = re.compile(
    r"[-+]?(nan|inf|infinity|∞)|n/?a|n\.a\.|null|none|missing|error|-|\?+|#[A-Z/0]+[!?]|#N/?[AV]|#{3,}", re.IGNORECASE
)


def parse_number(cell: str, decimal: str) -> tuple[float, str] | None:
    """The value and any unit typed beside it, or None if `cell` is not a number with this decimal mark."""
    # NFKC turns full-width digits into ASCII, but would also turn 10² into 102.
    if len(cell) > 400 or any(character.isdigit() and not character.isdecimal() for character in cell):
        return None
    text = unicodedata.normalize("NFKC", _GROUPING_SPACE.sub("'", cell)).translate(_TYPOGRAPHY).strip()
    spelling = _SPELLING.fullmatch(text.removesuffix("f") if "." in text else text)  # 0.5f, as in C
    if not spelling or not _DIGITS[decimal].fullmatch(spelling["digits"]) or (spelling["sign"] and spelling["minus"]):
        return None
    digits = re.sub(rf"[^\d{decimal}]", "", spelling["digits"]).replace(",", ".")
    return float(f"{spelling['sign']}{spelling['minus']}{digits}e{spelling['exponent'] or 0}"), spelling["unit"] or ""


def is_missing(cell: str) -> bool:
    """Whether `cell` is what a program writes in place of a number: NaN, n/a, #DIV/0! and the like."""
    return bool(_MISSING.fullmatch(cell.strip()))
