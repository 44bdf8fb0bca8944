"""What a run gathers as it goes, so that a result can be made of it at any moment."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fxhekm import Signals
from fxhekm.internals import LOUDER_DB
from fxhekm.support import Floats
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
    reduction_db: float = math.nan
    simulated_db: float = math.nan
    whole_run: bool = True  # whether the design's pass mark applies
    status: Status | None = None
    faults: list[str] = field(default_factory=list)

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
            if device.info.arithmetic == "float32" and self.simulated_db < -LOUDER_DB:
                faults.append("the design is unstable in simulation too, which magnifies float32's rounding")
        faults += self.faults + self._timing_faults()
        x, d, y, e = self.signals
        return HilResult(
            mode=self.mode,
            backend=device.backend,
            failure="; ".join(faults) or self._shortfall(),
            samples=self.samples,
            compared=comparison.compared,
            mismatches=comparison.mismatches,
            first_mismatch=comparison.first,
            largest_difference=comparison.largest,
            reduction_db=self.reduction_db,
            simulated_db=self.simulated_db,
            retries=device.link.retries,
            status=self.status,
            info=device.info,
            signals=Signals(device.setup.design.sample_rate, x, d, y, e, self.weights),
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

    def _shortfall(self) -> str | None:
        required = self.device.setup.design.tables.require.reduction_db
        if required is not None and self.whole_run:
            met = self.reduction_db >= required
            fault = None if met else f"the reduction is {self.reduction_db:.1f} dB, and {required:g} dB is required"
        elif not self.reduction_db >= -LOUDER_DB:
            fault = f"the noise is {-self.reduction_db:.1f} dB louder"
        else:
            fault = "the supervisor has muted the controller" if self.status and self.status.muted else None
        if fault and self.mode == "live" and math.isfinite(self.simulated_db):
            bits = f"{self.device.info.adc_bits}-bit input and {self.device.info.dac_bits}-bit output"
            fault += f" (with {bits}, the simulation gives {self.simulated_db:.1f} dB)"
        return fault
