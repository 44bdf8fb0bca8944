"""The reduction as a run goes on, and through each change of the plant."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fxhekm.dsp.channels import summed
from fxhekm.dsp.metrics import TINY
from fxhekm.plant.stages import Event
from fxhekm.runs.trial import Signals
from fxhekm.support.arrays import Floats

BLOCK_SECONDS = 0.25
MIN_BLOCKS, MAX_BLOCKS = 50, 400
RECOVERED_DB = 3.0  # of the reduction at the end


@dataclass(frozen=True)
class Passage:
    """One change, until the next or the end of the run."""

    what: str
    at_seconds: float
    ramp_seconds: float
    before_db: float  # the reduction in the last tenth of the time before it
    least_db: float  # in the worst block since
    after_db: float  # in the last tenth of the time since
    settled_seconds: float  # from its start until the reduction stays within RECOVERED_DB of that

    def describe(self) -> str:
        ramp = f" over {self.ramp_seconds:g} s" if self.ramp_seconds else ""
        settled = f", settled after {self.settled_seconds:.3g} s" if self.settled_seconds and self.after_db > 1 else ""
        return (
            f"At {self.at_seconds:g} s, {self.what}{ramp}: {self.before_db:z.1f} dB before, {self.least_db:z.1f} dB at "
            f"worst, and {self.after_db:z.1f} dB in the end{settled}."
        )


def reduction_in_time(d: Floats, e: Floats, sample_rate: float) -> tuple[Floats, Floats]:
    """The time at the middle of each block, and the reduction in it."""
    block = max(min(round(BLOCK_SECONDS * sample_rate), len(e) // MIN_BLOCKS), len(e) // MAX_BLOCKS, 1)
    return (np.arange(len(e) // block) + 0.5) * block / sample_rate, _blocks_db(d, e, block)


def passages(signals: Signals, events: Sequence[Event]) -> list[Passage]:
    d, e, rate = signals.d, signals.e, signals.sample_rate
    edges = [0, *(event.start for event in events), len(e)]

    def ending_db(start: int, stop: int) -> float:
        length = max((stop - start) // 10, 1)
        return float(_blocks_db(d[stop - length : stop], e[stop - length : stop], length)[0])

    found = []
    for event, earlier, stop in zip(events, edges, edges[2:], strict=False):
        span, after = slice(event.start, stop), ending_db(event.start, stop)
        block = max(min(round(BLOCK_SECONDS * rate), (stop - event.start) // 4), 1)
        course = _blocks_db(d[span], e[span], block)
        unsettled = np.flatnonzero(~(course >= after - RECOVERED_DB))
        times = event.start / rate, (event.end - event.start) / rate
        figures = ending_db(earlier, event.start), float(course.min()), after
        found.append(Passage(event.what, *times, *figures, int(unsettled.max(initial=-1) + 1) * block / rate))
    return found


def _blocks_db(d: Floats, e: Floats, block: int) -> Floats:
    with np.errstate(all="ignore"):  # a diverged run holds infinities
        before, after = (summed(np.square(s[: len(s) // block * block])).reshape(-1, block).sum(axis=1) for s in (d, e))
        return np.asarray(10 * (np.log10(before + TINY**2) - np.log10(after + TINY**2)))
