"""What a run gathers as it goes, so that a result can be made of it at any moment."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fxhekm import Signals
from fxhekm.internals import Conduct, CoreData, Levels, levels_of, verdict_of
from fxhekm.support import Floats
from fxhekm_hil.device import settings
from fxhekm_hil.device.device import Device
from fxhekm_hil.proving.result import Comparison, HilResult
from fxhekm_hil.wire.protocol import Status


@dataclass
class Evidence:
    device: Device
    mode: str
    progress: Callable[[float], None]
    samples: int = 0
    comparison: Comparison = field(default_factory=Comparison)
    signals: list[Floats] = field(default_factory=lambda: [np.zeros(0)] * 4)  # x, d, y and e
    weights: Floats = field(default_factory=lambda: np.zeros(0))
    blocks: list[NDArray[np.int16]] = field(default_factory=list)  # of the capture
    learnt: CoreData | None = None  # with tracking, the paths at the end
    levels: Levels = field(default_factory=lambda: Levels(math.nan))
    simulated_db: float = math.nan
    whole_run: Levels | None = None  # the simulation's, if the device ran only its start
    changes: int = 0  # of the plant
    early_trips: int = 0  # known to be in the first half
    status: Status | None = None
    faults: list[str] = field(default_factory=list)

    @property
    def rows(self) -> NDArray[np.int16]:
        return np.concatenate([np.zeros((0, sum(self.device.info.channels)), np.int16), *self.blocks])

    def hear(self, x: Floats, d: Floats, y: Floats, e: Floats) -> None:
        self.signals = [x, d, y, e]
        self.levels = levels_of(d, e, self.device.info.sample_rate)

    def read_state(self) -> None:
        """What the device has adapted to, if it can tell."""
        if "read" in self.device.info.capabilities:
            self.weights = self.device.weights()
        if "track" in self.device.info.capabilities:
            self.learnt = settings.learnt(self.device, self.device.setup.core)

    def stage(self, start: float, end: float, total: int) -> Callable[[int], None]:
        """Progress for a part of the run that counts up to `total`."""
        return lambda done: self.progress(start + (end - start) * min(done / max(total, 1), 1))

    def result(self, interruption: str | None = None) -> HilResult:
        device, comparison = self.device, self.comparison
        faults = [interruption] if interruption else []
        if first := comparison.first:
            faults.append(
                f"{comparison.mismatches:,} of {comparison.compared:,} outputs differ from the simulation, the first "
                f"at sample {first.sample} ({first.got:g}, not {first.expected:g})"
            )
            if device.info.arithmetic == "float32" and self.simulated_db < 0:
                faults.append("the design is unstable in simulation too, which magnifies float32's rounding")
        faults += self.faults + self._timing_faults()
        x, d, y, e = self.signals
        shortfall, cautions = (None, ()) if interruption else self._verdict()
        return HilResult(
            mode=self.mode,
            backend=device.backend,
            failure="; ".join(faults) or shortfall,
            samples=self.samples,
            compared=comparison.compared,
            mismatches=comparison.mismatches,
            first_mismatch=comparison.first,
            largest_difference=comparison.largest,
            reduction_db=self.levels.reduction_db,
            simulated_db=self.simulated_db,
            retries=device.link.retries,
            status=self.status,
            info=device.info,
            signals=Signals(device.setup.design.sample_rate, x, d, y, e, self.weights),
            levels=self.levels,
            cautions=cautions,
            port_summary=device.port_summary(),
        )

    def _timing_faults(self) -> list[str]:
        if not (self.status and self.status.overruns):
            return []
        status = self.status
        ending = ", and the device stopped itself" if status.stop_reason == "overloaded" else ""
        return [
            f"{status.overruns:,} samples overran their period (the worst took {status.worst_cycles} cycles of "
            f"{status.period_cycles}){ending}. Use fewer taps or a lower sample rate"
        ]

    def _verdict(self) -> tuple[str | None, tuple[str, ...]]:
        """As `simulate` judges. The start of a run is held to no pass mark, and need not yet have converged."""
        trips, muted = (self.status.trips, self.status.muted) if self.status else (0, False)
        conduct = Conduct(trips, muted, trips > self.early_trips, self.changes)
        required = None if self.whole_run else self.device.setup.design.tables.require.reduction_db
        verdict = verdict_of(self.levels, conduct, required)
        if self.whole_run and verdict.failure and self.levels.reduction_db > self.simulated_db - 1:
            verdict = verdict_of(self.whole_run, conduct, None)
        fault, cautions = verdict.failure, verdict.cautions
        if self.status and self.status.dead:
            cautions += (f"Nothing is heard of {self.status.dead}. Check the power and the wires.",)
        if fault and self.mode == "live" and math.isfinite(self.simulated_db):
            bits = f"{self.device.info.adc_bits}-bit input and {self.device.info.dac_bits}-bit output"
            fault += f" (with {bits}, the simulation gives {self.simulated_db:.1f} dB)"
        return fault, cautions
