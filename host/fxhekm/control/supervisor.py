"""The supervisor in float64. It mirrors firmware/core/fxhekm_supervisor.c, which gives the reasons."""

from enum import Enum, auto

from fxhekm.control.controller import Timing

DOUBT_TRIPS = 64
MAX_STRIKES = 5
PARDON_MUTES = 128
AUDIBLE, CLIPPING = 4 / 32768, 0.5  # of full scale


class Verdict(Enum):
    HELPING = auto()
    UNSURE = auto()
    CHANGED = auto()
    TRIPPED = auto()
    MUTED = auto()


class Supervisor:
    def __init__(self, timing: Timing, full_scale: float) -> None:
        self.mute = self.strikes = 0
        self._timing, self._audible, self._clipping = timing, AUDIBLE * full_scale, CLIPPING * full_scale
        self.levels = [
            0.0
        ] * 5  # of the error, the anti-noise, the predicted noise, and the first two's sum and difference
        self.loudest = 0.0
        self._excess = self._harm = self._doubt = self._stale = self._calm = 0

    def start_afresh(self, *, keep_strikes: bool) -> None:
        """For the tracker, when the paths are about to be learnt again."""
        self.strikes *= keep_strikes and self.strikes > 1
        self._harm = self._doubt = self._stale = 0

    def condemn(self) -> None:
        """For the tracker: trip at the next verdict."""
        self._harm = self._timing.trip_ticks + 1

    def judge(self, e: float, heard: float, expected: float) -> Verdict:
        """Take the error, the estimated anti-noise and the predicted noise at one instant."""
        t = self._timing
        samples = (e, heard, expected, e + heard, e - heard)
        self.levels = [a + (abs(b) - a) / 2**t.smoothing_shift for a, b in zip(self.levels, samples, strict=True)]
        error, antinoise, predicted, total, difference = self.levels
        self.loudest = max(self.loudest * (1 - 0.5 ** (t.smoothing_shift + 7)), min(total, predicted))
        if self.mute:
            self.mute -= 1
            self._excess = next((bits for bits in range(4) if error / 2**bits <= 1.5 * predicted), 4)
            return Verdict.MUTED

        noise = predicted * 2**self._excess
        louder, matters = error > 1.5 * noise, error > self.loudest / 2
        inverted = louder and difference < 0.7 * error
        runaway = louder and matters and antinoise > max(2 * noise, error / 4)
        howling = matters and error > 3 * total
        deafening = error > self._clipping and difference > total + error
        self._harm = _tally(self._harm, antinoise > self._audible and (inverted or runaway or howling or deafening))
        din = error > (1.5 if error > self._clipping else 2) * noise
        self._doubt = _tally(self._doubt, din and matters and antinoise > max(self._audible, error / 16))
        if self._harm >= t.trip_ticks or self._doubt >= DOUBT_TRIPS * t.trip_ticks:
            self.strikes = min(self.strikes + 1, MAX_STRIKES)
            self.mute = t.mute_ticks * 4 ** (self.strikes - 1)
            self._harm = self._doubt = self._stale = self._calm = 0
            return Verdict.TRIPPED
        self._calm += self.strikes > 0
        if self._calm >= PARDON_MUTES * t.mute_ticks:
            self.strikes, self._calm = self.strikes - 1, 0
        self._stale = _tally(self._stale, matters and 1.5 * error > total and difference > 1.5 * total)
        if self._stale >= 2 * t.trip_ticks:
            self._stale = 0
            return Verdict.CHANGED
        return Verdict.HELPING if not self._harm and error < min(total, difference) else Verdict.UNSURE


def _tally(count: int, evidence: bool) -> int:
    return count + 1 if evidence else max(count - 1, 0)
