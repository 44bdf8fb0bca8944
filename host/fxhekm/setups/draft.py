"""Settings on their way to being complete, with the reason for each value that was chosen."""

from dataclasses import dataclass
from typing import Any

from fxhekm.designs.controller_table import ControllerTable


@dataclass(frozen=True)
class Choice:
    value: Any
    reason: str


class Draft:
    """The first offer for an open key stands."""

    def __init__(self, given: ControllerTable) -> None:
        self.settings, self.choices = given.settings, dict[str, Choice]()
        self._given = set(given.model_dump(exclude_none=True))
        if self._given & {"delta", "delta_db"}:
            self._given |= {"delta", "delta_db"}

    def rule_out(self, *keys: str) -> None:
        """Leave these as they are, which unless they are given is off."""
        self._given.update(keys)

    def is_open(self, key: str) -> bool:
        return key not in self._given and key not in self.choices

    def offer(self, key: str, value: Any, reason: str) -> None:
        if self.is_open(key):
            self.choose(key, value, reason)

    def choose(self, key: str, value: Any, reason: str) -> None:
        self.settings = self.settings.with_keys({key: value})
        self.choices[key] = Choice(self.settings.value_of(key), reason)
