"""What a run on a device found."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fxhekm import Signals
from fxhekm.support import DeviceError, Samples
from fxhekm_hil.wire.protocol import DeviceInfo, Status

FLOAT_TOLERANCE = 1e-3  # of the largest expected value


@dataclass(frozen=True)
class Mismatch:
    """An output, in the device's own format."""

    sample: int
    expected: float
    got: float


@dataclass(frozen=True)
class Comparison:
    """A device's values against the simulation's."""

    compared: int = 0
    mismatches: int = 0
    first: Mismatch | None = None
    largest: float = 0.0  # difference, as a fraction of the largest expected value


def compare(got: Samples, expected: Samples, *, exact: bool, slack: float = 0.0) -> Comparison:
    """Compare as far as `got` goes. Unless `exact`, allow `FLOAT_TOLERANCE` and `slack` more."""
    scale = float(np.abs(expected.astype(np.float64)).max(initial=0))
    difference = np.abs(got.astype(np.float64) - expected[: len(got)])
    wrong = np.flatnonzero(~(difference <= (0 if exact else FLOAT_TOLERANCE * scale + slack)))  # a NaN is wrong
    first = Mismatch(int(wrong[0]), expected[wrong[0]].item(), got[wrong[0]].item()) if len(wrong) else None
    return Comparison(len(got), len(wrong), first, float(difference.max(initial=0)) / (scale or 1))


@dataclass(frozen=True, eq=False)
class HilResult:
    mode: str
    backend: str  # "board", "emulator", "host", "remote" or "replay"
    failure: str | None  # why it did not pass
    samples: int
    compared: int  # outputs checked against the core on this computer
    mismatches: int
    first_mismatch: Mismatch | None
    largest_difference: float  # as a fraction of the largest output
    reduction_db: float  # over the second half; positive is quieter
    simulated_db: float  # the same from the simulation, with the device's converters in live mode
    retries: int
    status: Status | None  # None if the link failed before it could be read
    info: DeviceInfo
    signals: Signals = field(repr=False)

    @property
    def passed(self) -> bool:
        return self.failure is None

    def summary(self) -> dict[str, Any]:
        """The figures, as `hil --json` prints them."""
        plain = {name: value for name, value in vars(self).items() if name not in ("info", "signals")}
        return {
            "passed": self.passed,
            **plain,
            "first_mismatch": self.first_mismatch and vars(self.first_mismatch),
            "status": self.status and self.status.summary(),
            "board": self.info.board,
            "arithmetic": self.info.arithmetic,
            "design_hash": self.info.design_hash,
        }


class RunInterruptedError(DeviceError):
    """The device or its link failed in the middle of a run. `partial` holds what had arrived."""

    def __init__(self, message: str, partial: HilResult) -> None:
        super().__init__(message)
        self.partial = partial
