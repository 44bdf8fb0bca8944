"""What `run` has found out, and the verdict that follows."""

from dataclasses import dataclass, field
from typing import Any

from fxhekm import Feasibility, Simulation
from fxhekm_cli.commands.simulate import reviewed
from fxhekm_codegen import Firmware
from fxhekm_hil import HilResult


@dataclass
class Findings:
    simulation: Simulation
    feasibility: Feasibility
    other: Simulation | None = None  # the same run in the other arithmetic
    firmware: Firmware | None = None
    hil: HilResult | None = None
    error: str | None = None  # what stopped the job early
    notes: list[str] = field(default_factory=list)

    @property
    def failure(self) -> str | None:
        return (
            self.error
            or reviewed(self.simulation, self.feasibility)["failure"]
            or (self.hil.failure if self.hil else None)
        )

    def summary(self) -> dict[str, Any]:
        """The figures, as `run --json` prints them."""
        hil = self.hil
        return reviewed(self.simulation, self.feasibility) | {
            "passed": self.failure is None,
            "failure": self.failure,
            "backend": hil and hil.backend,
            "mismatches": hil and hil.mismatches,
            "firmware": self.firmware and self.firmware.summary(),
            "hil": hil and hil.summary(),
        }
