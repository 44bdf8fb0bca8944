"""What the tracker is told before it runs, and what it reports."""

import itertools
import math
from dataclasses import dataclass
from enum import IntEnum

LAG = 256  # FXHEKM_TRACKING_LAG
LONGEST_CYCLE = 120  # samples: two must fit in that
LONGEST_SECONDS = 8.0  # of one relearning, unless that leaves it fewer than `AMPLE_ROUNDS`
AMPLE_ROUNDS, SHORTEST_ROUND = 32, 128
# Roughly a Cortex-M4's cycles. They only share the time out; the load formula says what it comes to.
TAP_CYCLES, PIECE_CYCLES, LEAST_CYCLES = 5.4, 400, 1100


@dataclass(frozen=True)
class Pace:
    """How the fit is spread over the samples."""

    taps: int  # in a piece
    pieces: int  # in a sample
    cycle: float  # samples from one update of a tap to the next
    round: int  # cycles in a time constant of the full step: the taps of one microphone's filters, unless they are few

    def most_cycles(self, sample_rate: float) -> int:
        return max(round(LONGEST_SECONDS * sample_rate / self.cycle), AMPLE_ROUNDS * self.round)


@dataclass(frozen=True)
class TrackingPlan:
    probe_gain: float  # from an input to the probe's peak, at which the designed path makes it as loud as it should be
    least_level: float  # the mean size of an input below which there is nothing to learn from
    pace: Pace


def pace_of(channels: tuple[int, int, int], paths: tuple[int, int, int], cycles: float, decimation: int = 1) -> Pace:
    """The quickest fit that takes about `cycles` a sample, in pieces that a decimating controller can share out.

    `channels` are the references, loudspeakers and microphones. `paths` are the taps of the secondary, primary and
    feedback paths.
    """
    (j, k, m), (secondary, primary, feedback) = channels, paths
    filters = [(m * k, secondary), (m * j, primary), (j * k, feedback)]
    cycles = max(cycles, LEAST_CYCLES)
    longest = max((cycles / decimation - PIECE_CYCLES) / TAP_CYCLES, 32)

    def pace(taps: int) -> Pace:
        total = sum(count * math.ceil(length / taps) for count, length in filters)
        pieces = min(max(int(cycles / (PIECE_CYCLES + TAP_CYCLES * taps)), math.ceil(total / LONGEST_CYCLE)), total)
        return Pace(taps, pieces, total / pieces, max(j * primary + k * max(secondary, feedback), SHORTEST_ROUND))

    sizes = {int(longest)} | {math.ceil(length / parts) for length, parts in itertools.product(paths, range(1, 9))}
    return min((pace(taps) for taps in sorted(sizes) if 0 < taps <= longest), key=lambda pace: pace.cycle)


def freed_cycles(branches: int, taps: int, secondary: int, whitening: int, compensated: bool) -> float:
    """What a sample has to spare while the controller rests, less what the tracker then does besides fitting."""
    return branches * (5.4 * taps + secondary + 10 * whitening + compensated * (2.9 * taps + secondary / 2))


class Phase(IntEnum):
    """`fxhekm_phase`. Whenever the tracker is not watching, the controller is muted."""

    WATCHING = 0
    LISTENING = 1
    LEARNING = 2
    INSTALLING = 3
    STOPPED = 4  # every loudspeaker is dead, or every microphone


@dataclass(frozen=True)
class TrackingStatus:
    """`fxhekm_tracking_status`."""

    phase: Phase = Phase.WATCHING
    dead_loudspeakers: int = 0  # a bit for each
    dead_microphones: int = 0
    learnt: int = 0  # times the controller has started again with new paths
    stretch: float = 0.0  # how much faster sound travels than when they were learnt

    @classmethod
    def of(cls, phase: int, loudspeakers: int, microphones: int, learnt: int, stretch: int) -> "TrackingStatus":
        """From the core's five words."""
        return cls(Phase(phase), loudspeakers, microphones, learnt, stretch / 2**20)
