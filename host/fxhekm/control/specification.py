"""The controller in plain float64: the definition that the C core is tested against."""

import math

import numpy as np

from fxhekm.control.controller import (
    BASELINE_DB_PER_SECOND,
    RELEASE_DB_PER_SECOND,
    SCALE_DB_PER_SECOND,
    TRACKED_MEDIAN,
    Controller,
)
from fxhekm.control.supervisor import Supervisor, Verdict
from fxhekm.dsp.filters import fir
from fxhekm.support.arrays import Floats

STARVED = 2.0**-10
WIND_UP_LEAK = 1 / 64
TINY = 1e-300


def textbook_loop(c: Controller, secondary: Floats, x: Floats, d: Floats) -> tuple[Floats, Floats, Floats]:
    """The published recursion, on the true path `secondary`. Each row of `x` and `d` is a trial. Returns y, e and w."""
    trials, samples = x.shape
    taps, lead = c.taps, len(secondary) - 1
    rest = np.zeros((trials, taps - 1))
    xs, filtered = np.c_[rest, x], np.c_[rest, [fir(c.secondary, row) for row in x]]
    w = np.tile(c.weights[::-1], (trials, 1))  # oldest first, as the windows are
    y, e, mu = np.zeros((trials, lead + samples)), np.zeros_like(d), c.rule.step(c.values)
    with np.errstate(all="ignore"):  # a diverging trial overflows, and is counted later
        for n in range(samples):
            regressor = filtered[:, n : n + taps]
            y[:, lead + n] = np.vecdot(w, xs[:, n : n + taps])
            e[:, n] = d[:, n] - y[:, n : n + lead + 1] @ secondary[::-1]
            norm = max(c.delta, TINY) + np.vecdot(regressor, regressor) if c.normalise else 1.0
            w += (mu * c.rule.f(e[:, n], c.values) / norm)[:, None] * regressor
    return y[:, lead:], e, w[:, ::-1]


class Specification:
    """The recursion with every addition, in the design's units. It mirrors firmware/core/fxhekm_loop.h."""

    def __init__(self, controller: Controller) -> None:
        c = self._c = controller
        self.weights = c.weights.copy()
        self.counters = dict.fromkeys(("gated", "limited", "saturations", "trips"), 0)
        self._timing = c.timing
        self._supervisor = Supervisor(c.timing, c.ranges.error)
        self._good = c.weights.copy()
        self._xs = np.zeros(max(c.taps, len(c.secondary), len(c.primary)))  # every history is newest first
        self._ys = np.zeros(max(len(c.secondary), len(c.feedback)))
        self._filtered, self._whitened, self._direction = np.zeros((3, c.taps))
        self._x_offset = self._e_offset = 0.0
        self._settle, self._hold = c.settle_samples, 0
        self._energy = self._peak_energy = c.typical_energy
        self._median = self._baseline = c.scale_floor or 1.0
        self._boost = c.boost
        self._phase, self._probe, self._verdict = 0, (0.0, 0.0, 0.0), Verdict.HELPING
        self._next = self._updates = self._held = self._samples = 0
        self._leak = 0.0

    @property
    def muted(self) -> bool:
        return self._supervisor.mute > 0

    def output(self, x: float) -> float:
        c = self._c
        x -= _dot(c.feedback, self._ys) + self._x_offset
        self._x_offset += c.dc_coefficient * x
        _push(self._xs, x)
        y = 0.0 if self.muted else _dot(self.weights, self._xs)
        if c.output_limit and abs(y) > c.output_limit:
            y = math.copysign(c.output_limit, y)
            self.counters["limited"] += 1
            self._hold = c.limit_hold
        _push(self._ys, y)
        return y

    def adapt(self, e: float) -> None:
        c = self._c
        e -= self._e_offset
        self._e_offset += c.dc_coefficient * e
        _push(self._filtered, _dot(c.secondary, self._xs))
        whitened = direction = self._filtered
        if len(c.whitening):
            whitened, direction = self._whitened, self._direction
            _push(whitened, _dot(c.whitening, self._filtered))
            _push(direction, 0.0)
            direction[: len(c.whitening)] += c.whitening * whitened[0]
        lag = _dot(c.secondary, self._ys) - _dot(self.weights, self._filtered) if c.delay_compensation else 0.0
        gain = self._gain(e + lag, max(c.delta, TINY) + _dot(whitened, whitened))
        self._slow_work(e)
        self.weights += gain * direction

    def _gain(self, e: float, energy: float) -> float:
        c = self._c
        self._energy, self._peak_energy = energy, max(self._peak_energy, energy)
        norm, scale = max(energy, c.energy_floor * self._peak_energy), 1.0
        if c.scale_floor:
            move = SCALE_DB_PER_SECOND / c.sample_rate * (1 if abs(e) > self._median * math.sqrt(norm) else -1)
            self._median = max(self._median * 10 ** (move / 20), c.scale_floor)
            scale = self._median * math.sqrt(norm) / TRACKED_MEDIAN
        if self._settle or self._hold or self.muted:
            self._held += self._hold > 0
            self._settle, self._hold = max(self._settle - 1, 0), max(self._hold - 1, 0)
            return 0.0
        self.counters["gated"] += abs(e) / scale >= c.values.get("zeta", math.inf)
        influence = scale * float(c.rule.f(np.array(e / scale), c.values))
        self._updates += influence != 0
        caution = min(self._baseline / self._median, 1.0) ** 2
        return c.rule.step(c.values) * self._boost * caution * influence / (norm if c.normalise else 1.0)

    def _slow_work(self, e: float) -> None:
        c = self._c
        self._phase += 1
        if self._phase == self._timing.tick_samples:
            self._upkeep()
            self._phase, self._probe = 0, (e, _dot(c.secondary, self._ys), _dot(c.primary, self._xs))
        elif len(c.primary) and self._phase == self._timing.tick_samples - 1:
            self._verdict = self._supervisor.judge(*self._probe)
            self.counters["trips"] += self._verdict is Verdict.TRIPPED
            if self._verdict in (Verdict.CHANGED, Verdict.MUTED):
                self._boost = c.boost / 2**self._supervisor.strikes

    def _upkeep(self) -> None:
        c, timing, strikes = self._c, self._timing, self._supervisor.strikes
        some = slice(self._next, self._next + timing.upkeep_taps)
        if self.muted:
            self.weights[some] = self._good[some] if strikes == 1 else 0
        else:
            self.weights[some] *= 1 - self._leak
            if self._verdict is Verdict.HELPING:
                self._good[some] += (self.weights[some] - self._good[some]) / 4
        self._next, self._samples = some.stop, self._samples + timing.tick_samples
        if self._next >= c.taps:
            adapting = c.leak_per_pass if 2 * self._updates > self._samples else 0.0
            self._leak = WIND_UP_LEAK if 2 * self._held > self._samples else adapting
            self._next = self._updates = self._held = self._samples = 0
        if self._energy > STARVED * self._peak_energy:
            self._boost = max(self._boost / max(c.boost, 2) ** (timing.tick_seconds / c.boost_seconds), 0.5**strikes)
        self._baseline = min(self._baseline * 10 ** (BASELINE_DB_PER_SECOND / 20 * timing.tick_seconds), self._median)
        release = 10 ** (-RELEASE_DB_PER_SECOND / 10 * timing.tick_seconds)
        self._peak_energy = max(self._peak_energy * release, self._energy)


def _push(history: Floats, value: float) -> None:
    history[1:] = history[:-1]
    history[0] = value


def _dot(taps: Floats, history: Floats) -> float:
    return float(taps @ history[: len(taps)])
