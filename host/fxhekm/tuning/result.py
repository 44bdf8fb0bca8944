"""A tuned design, and the evidence for it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fxhekm.core.board_load import Load
from fxhekm.designs.design import Design
from fxhekm.designs.writer import save_design
from fxhekm.runs.feasibility import Feasibility
from fxhekm.runs.simulation import Simulation
from fxhekm.setups.deadline import load_of
from fxhekm.setups.draft import Choice
from fxhekm.setups.preparation import Setup


@dataclass(frozen=True, eq=False)
class Tuning:
    """A design with nothing left open, and the evidence for it."""

    choices: Mapping[str, Choice]  # by [controller] key
    feasibility: Feasibility
    simulation: Simulation  # the design's own run, which the search never saw
    ordeals_db: Mapping[str, float]  # the reduction in each of the search's runs

    @property
    def setup(self) -> Setup:
        return self.simulation.setup

    @property
    def design(self) -> Design:
        return self.setup.design

    @property
    def load(self) -> Load | None:
        """What the slowest sample costs on the design's board, where that can be modelled."""
        return load_of(self.setup)

    @property
    def failure(self) -> str | None:
        """Why the tuned design does not work, or None."""
        return " ".join(self.feasibility.obstacles) or self.simulation.failure

    @property
    def passed(self) -> bool:
        return self.failure is None

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the design file, with the original's comments and a reason beside each choice."""
        reasons = {f"controller.{key}": choice.reason for key, choice in self.choices.items()}
        save_design(self.design, Path(path), reasons, force=force)

    def summary(self) -> dict[str, Any]:
        """The figures, as `design --json` prints them."""
        choices = {key: {"value": choice.value, "reason": choice.reason} for key, choice in self.choices.items()}
        verdict = {"passed": self.passed, "failure": self.failure, "ordeals_db": dict(self.ordeals_db)}
        return (
            self.simulation.summary()
            | self.feasibility.summary()
            | verdict
            | {"load": self.load and self.load.fraction, "choices": choices}
        )
