"""What a run on a device found."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fxhekm import Signals
from fxhekm.internals import Levels
from fxhekm.support import DeviceError, Samples
from fxhekm_hil.wire.protocol import DeviceInfo, Status

FLOAT_TOLERANCE = 1e-3  # of the largest expected value


@dataclass(frozen=True)
class Mismatch:
    """An output, in the device's own format."""

    sample: int
    expected: float
    got: float
    channel: int = 0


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
    first = None
    if len(wrong):
        sample, channel = divmod(int(wrong[0]), got[0].size)
        first = Mismatch(sample, expected.flat[wrong[0]].item(), got.flat[wrong[0]].item(), channel)
    return Comparison(got.size, len(wrong), first, float(difference.max(initial=0)) / (scale or 1))


@dataclass(frozen=True, eq=False)
class HilResult:
    mode: str
    backend: str  # "board", "emulator", "host", "audio", "remote" or "replay"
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
    levels: Levels = field(default=Levels(math.nan), repr=False)  # as `simulate` gives them
    cautions: tuple[str, ...] = ()
    port_summary: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @property
    def passed(self) -> bool:
        return self.failure is None

    def summary(self) -> dict[str, Any]:
        """The figures, as `hil --json` prints them."""
        nested = ("info", "signals", "levels", "port_summary")
        plain = {name: value for name, value in vars(self).items() if name not in nested}
        return {
            "passed": self.passed,
            **self.levels.summary(),
            **plain,
            **self.port_summary,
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


class RunCancelled(KeyboardInterrupt):
    """Ctrl-C in the middle of a run. The device has been stopped, and `partial` holds what had arrived."""

    def __init__(self, message: str, partial: HilResult) -> None:
        super().__init__(message)
        self.partial = partial
