"""Finding by how much a card's round trip differs from that in a design's paths, and making the two agree."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d

from fxhekm import Setup
from fxhekm.internals import padded
from fxhekm.support import Floats

RESOLUTION_HZ = 60.0  # of the noise's spectrum
DEPTH = 1e-3  # of a path's strongest band: below this, a measured path is mostly its own error
HEARD = 7.0  # standard deviations; noise alone reaches about 4 at the best of all shifts
UNMISTAKABLE = 25.0
LEAD = 20.0  # of the best score's square over a rival's: twice the log of the odds
AS_GOOD = 0.97  # of the best score: the phase is then within about 14°


@dataclass(frozen=True, eq=False)
class Match:
    """How well a path explains what was heard, for each shift in time."""

    shifts: range  # in samples; positive is later
    scores: Floats  # in standard deviations of the noise; negative for a path that is inverted
    expected: float  # the score of the path at its own gain

    @property
    def shift(self) -> int:
        return self.shifts[self._best]

    @property
    def gain(self) -> float:
        return float(self.scores[self._best] / self.expected)

    @property
    def heard(self) -> bool:
        return bool(abs(self.scores[self._best]) >= HEARD)

    @property
    def certain(self) -> bool:
        """A path that rings matches itself half a period on too. Is the best shift clear of every such rival?"""
        lobes = np.cumsum(np.r_[0, np.diff(self.scores > 0)])
        best, rival = abs(self.scores[self._best]), np.abs(self.scores[lobes != lobes[self._best]]).max(initial=0)
        return self.heard and bool(best >= UNMISTAKABLE or best**2 - rival**2 >= LEAD)

    def allows(self, shift: int) -> bool:
        """Whether `shift` is as good as the best."""
        return shift in self.shifts and bool(self.scores[self.shifts.index(shift)] / self.scores[self._best] >= AS_GOOD)

    @property
    def _best(self) -> int:
        return int(np.argmax(np.abs(self.scores)))


def match(path: Floats, played: Floats, heard: Floats, shifts: range, rate: float) -> Match:
    """A matched filter that weighs each band by how quiet it is, so that the noise can stay on.

    `path` is (taps, microphones, loudspeakers), and the signals are (samples, channels).
    """
    size = next_fast_len(len(heard) + len(played) + len(path), real=True)
    sound = np.einsum("fmk,fk->fm", rfft(path, size, axis=0), rfft(played, size, axis=0))
    spectrum = rfft(heard - heard.mean(axis=0), size, axis=0)
    width = max(round(RESOLUTION_HZ * size / rate), 1)
    noise, strength = (uniform_filter1d(np.abs(each) ** 2, width, axis=0) for each in (spectrum, sound))
    noise = np.maximum(noise, 0) + DEPTH * strength.max() + 1e-30
    energy = 2 * float(np.sum(np.abs(sound) ** 2 / noise)) + 1e-30
    # Padding with zeros adds bins, but no evidence.
    deviation = math.sqrt(energy * size / len(heard))
    correlation = size * irfft(np.sum(spectrum * sound.conj() / noise, axis=1), size)
    return Match(shifts, correlation[np.array(shifts)] / deviation, energy / deviation)


def split(shift: int, decimation: int) -> tuple[int, int]:
    """The samples by which to delay the design's paths, and the outputs, when the card is `shift` samples later.

    A card that is early is held back, so that the design runs exactly as it was tuned.
    """
    paths = max(-(-shift // decimation), 0) * decimation
    return paths, paths - shift


def delayed(setup: Setup, samples: int) -> Setup:
    """The same controller for loudspeakers that are `samples` later: a whole number of its own, slower samples."""
    if not samples:
        return setup
    c = setup.controller
    own = samples // c.decimation
    hold = c.limit_hold and c.limit_hold + own  # until a clipped output has been heard
    scenario, seen = (
        replace(world, stages=tuple(_later(stage, count) for stage in world.stages))
        for world, count in ((setup.scenario, samples), (setup.seen, own))
    )
    seen = scenario if setup.seen is setup.scenario else seen
    return replace(setup, controller=replace(_later(c, own), limit_hold=hold), scenario=scenario, seen=seen)


def _later(holder: Any, samples: int) -> Any:
    """A controller or a stage of the plant, with both paths from the loudspeakers delayed."""
    paths = {name: getattr(holder, name) for name in ("secondary", "feedback")}
    return replace(holder, **{name: padded(path, samples) for name, path in paths.items() if len(path)})


def arrival(path: Floats) -> int:
    """The sample at which the first sound comes through `path`: the first to reach half of the largest."""
    sizes = np.abs(path).reshape(len(path), -1).max(axis=1)
    return int(np.argmax(sizes >= sizes.max() / 2))
