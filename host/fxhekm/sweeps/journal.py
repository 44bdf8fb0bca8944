"""The finished points of a sweep, one file each, so that an interrupted sweep goes on where it stopped."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fxhekm.designs.design import Design
from fxhekm.plant.scenario import Scenario
from fxhekm.support.files import write_file
from fxhekm.support.locations import FIRMWARE

FORMAT = 1


@dataclass(frozen=True)
class Journal:
    folder: Path | None  # None keeps nothing

    def key(self, design: Design, scenario: Scenario, trials: int) -> str:
        """Changes with anything that could change the result: the values, the files' contents, or fxhekm."""
        digest = hashlib.sha256(_code() + json.dumps([design.values, trials], sort_keys=True).encode())
        for array in scenario.arrays():
            digest.update(repr(array.shape).encode() + hashlib.sha256(np.ascontiguousarray(array).data).digest())
        return digest.hexdigest()[:24]

    def read(self, key: str) -> Mapping[str, Any] | None:
        """The result, or None if it is absent or damaged."""
        if self.folder is None:
            return None
        try:
            stored = json.loads((self.folder / "points" / f"{key}.json").read_bytes())
            return dict(stored["result"]) if stored["format"] == FORMAT else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, key: str, result: Mapping[str, Any]) -> None:
        if self.folder is not None:
            write_file(self.folder / "points" / f"{key}.json", json.dumps({"format": FORMAT, "result": result}))


@cache
def _code() -> bytes:
    sources = [*sorted(Path(__file__).parents[1].rglob("*.py")), *sorted((FIRMWARE / "core").glob("*.[ch]"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()
