"""Whether a run passed, and what is doubtful about it. A simulation and a device are judged alike."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fxhekm.control.tracking_plan import Phase, TrackingStatus
from fxhekm.designs.schema import RequireTable
from fxhekm.dsp.loop_margin import LoopMargin
from fxhekm.dsp.loudness import Levels

LEAST_DB = 1.0  # with no pass mark, a smaller reduction fails
LOUDER_DB = 0.5  # less than this is within the scatter of a measurement
STARTLING_DB = 3.0


@dataclass(frozen=True)
class Conduct:
    """What the supervisor did in a run."""

    trips: int = 0
    ended_muted: bool = False
    tripped_late: bool = True  # in the second half, or at a time that is not known
    changes: int = 0  # of the plant, each of which may rightly trip it once
    tracker: TrackingStatus = field(default_factory=TrackingStatus)  # at the end

    @classmethod
    def of(cls, trips: int, muted: NDArray[np.bool_], changes: int = 0) -> "Conduct":
        """From whether each sample was muted."""
        late = muted[len(muted) // 2 :]
        return cls(trips, bool(muted[-1:].any()), bool(trips and np.any(late[1:] > late[:-1])), changes)

    @property
    def keeps_tripping(self) -> bool:
        return self.tripped_late and self.trips >= self.changes + 2


@dataclass(frozen=True)
class Verdict:
    failure: str | None  # a clause, to follow "because"
    cautions: tuple[str, ...]  # sentences


def verdict_of(levels: Levels, conduct: Conduct, required_db: float | None) -> Verdict:
    """A pass mark decides alone, and what would have failed without one is then a caution."""
    faults = list(_faults(levels, conduct))
    doubts = list(_doubts(levels, conduct))
    if required_db is not None and required_db < 0:
        doubts.append(
            f"require.reduction_db = {required_db:g} passes a controller that makes the noise louder, because a "
            f"positive reduction is quieter. Did you mean {-required_db:g}?"
        )
    if required_db is None:
        return Verdict(", and ".join(faults) or None, tuple(doubts))
    if not levels.reduction_db >= required_db:
        missed = f"the reduction is {levels.reduction_db:z.1f} dB, and {required_db:g} dB is required"
        return Verdict("; ".join([missed, *_faults(levels, conduct, least=False)]), tuple(doubts))
    return Verdict(None, (*(f"The pass mark is met, but {fault}." for fault in faults), *doubts))


def loop_fault(loop: LoopMargin, required: RequireTable) -> str | None:
    """What is wrong with a feedback loop as it stands at the end of a run."""
    if not loop.stable:
        return "with its final weights the feedback loop is unstable"
    if required.stability_margin and loop.tolerance < required.stability_margin:
        return f"the stability margin is {loop.tolerance:.2f}, and {required.stability_margin:g} is required"
    if required.amplification_db and loop.amplification_db > required.amplification_db:
        return f"the loop amplifies by {loop.amplification_db:z.1f} dB, and {required.amplification_db:g} dB is allowed"
    return None


def _faults(levels: Levels, conduct: Conduct, *, least: bool = True) -> Iterator[str]:
    if levels.silent:
        yield "there is no noise to cancel in the second half, which is the part that counts"
    elif least and levels.reduction_db < -LOUDER_DB:
        yield f"the noise is {-levels.reduction_db:z.1f} dB louder"
    elif least and not levels.reduction_db >= LEAST_DB:
        yield f"it cancels next to nothing ({levels.reduction_db:z.1f} dB, where {LEAST_DB:g} dB is the least)"
    if levels.reduction_dba < -LOUDER_DB <= levels.reduction_db:
        yield f"it is {-levels.reduction_dba:z.1f} dB(A) louder to the ear"
    if conduct.keeps_tripping:
        yield f"the supervisor keeps tripping ({conduct.trips} times)"
    elif conduct.tracker.phase == Phase.STOPPED:
        yield "the controller has stopped, because its loudspeaker or its microphone is dead"
    elif conduct.tracker.phase != Phase.WATCHING:
        yield "it ends while the paths are being learnt again"
    elif conduct.ended_muted:
        yield "the supervisor has muted the controller"


def _doubts(levels: Levels, conduct: Conduct) -> Iterator[str]:
    if conduct.trips > conduct.changes and not (conduct.keeps_tripping or conduct.ended_muted):
        times = "once" if conduct.trips == 1 else f"{conduct.trips} times"
        yield f"The supervisor tripped {times}, because the controller was making the noise louder."
    tracker = conduct.tracker
    for kind, dead in (("Loudspeaker", tracker.dead_loudspeakers), ("Microphone", tracker.dead_microphones)):
        for number in range(dead.bit_length() if tracker.phase != Phase.STOPPED else 0):
            if dead >> number & 1:
                yield f"{kind} {number + 1} is dead, and the controller carries on without it."
    if levels.loudest_db > STARTLING_DB and levels.reduction_db >= -LOUDER_DB:
        yield f"For a moment the noise is {levels.loudest_db:z.1f} dB louder than it ever is with no control."
    if levels.raised_hz and levels.reduction_db >= -LOUDER_DB:
        rise = -levels.bands_db[levels.raised_hz]
        yield f"The third octave at {levels.raised_hz:g} Hz is {rise:.1f} dB louder, and may be heard as a new sound."
    for number, db in enumerate(levels.microphones_db):
        if math.isnan(db) and not levels.silent:
            yield f"Microphone {number + 1} hears no noise at all. Check that it is alive, and its recording or path."
        elif db < -LOUDER_DB <= levels.reduction_db:
            yield f"Microphone {number + 1} is {-db:z.1f} dB louder, although the sum of all is not."
