"""The errors a user can cause. Each message names the cause and the remedy."""

import difflib
from collections.abc import Iterable


class FxhekmError(Exception):
    """Base of every expected failure."""

    exit_status = 1


class InputError(FxhekmError):
    """A file, value or design that cannot be used."""

    exit_status = 2


class ToolchainError(FxhekmError):
    """A compiler, emulator or programmer is missing or failed."""

    exit_status = 3


class DeviceError(FxhekmError):
    """A device is absent, silent, or not the one expected."""

    exit_status = 3


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a misspelt `word`, or else all of them."""
    known = sorted(choices)
    nearest = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(known)}."
