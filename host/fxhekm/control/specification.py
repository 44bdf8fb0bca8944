"""The controller in plain float64: the definition that the C core is tested against."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fxhekm.control.block import Blocks
from fxhekm.control.controller import MILD_EFFORT, Controller
from fxhekm.control.limiter import Limiter
from fxhekm.control.step import Step
from fxhekm.control.supervisor import Supervisor, Verdict
from fxhekm.control.textbook import TINY
from fxhekm.control.tracking import Loop, Tracker
from fxhekm.control.tracking_plan import LAG, Phase, TrackingStatus
from fxhekm.control.upkeep import Upkeep
from fxhekm.dsp.channels import columns, matrix, plain
from fxhekm.support.arrays import Floats


class Specification:
    """The recursion with every addition, at the controller's own rate and in the design's units.

    It mirrors firmware/core/fxhekm_general.h, and with one channel fxhekm_loop.h too. The letters of its indices are m
    for a microphone, k for a loudspeaker, j for an input and t for a delay. Every history is newest first.
    """

    def __init__(self, controller: Controller) -> None:
        c = self._c = controller
        m, k, j = c.microphones, c.loudspeakers, c.inputs
        self.counters = dict.fromkeys(("gated", "limited", "saturations", "trips"), 0)
        self._references, self._tick_samples = c.references, c.timing.tick_samples
        self._w = _taps_last(c.weights, k, j)
        self._blocks = Blocks(self._w, len(c.whitening)) if c.block_update else None
        self._secondary = _taps_last(c.secondary, m, k)
        self._primary, self._feedback = _taps_last(c.primary, m, c.references), _taps_last(c.feedback, c.references, k)
        self._whitening = columns(c.whitening).T

        self._x, self._echo, lag = np.zeros(j), np.zeros(c.references), c.tracking * (LAG + 1)
        self._xs = np.zeros((j, max(c.taps, len(c.secondary), len(c.primary)) + lag))
        self._ys = np.zeros((k, max(len(c.secondary), len(c.feedback), 1) + lag))
        self._filtered, self._whitened, self._direction = np.zeros((3, m, k, j, c.taps))
        self._x_offset, self._e_offset, self._accepted = np.zeros(c.references), np.zeros(m), np.zeros(m)
        self._dither = c.taps * np.arange(k * j).reshape(k, j)  # so that no two filters see the same noise
        self._effort = np.where((np.arange(j) < c.references) & (c.structure == "hybrid"), MILD_EFFORT, 1)
        self._settle, self._hold = c.settle_samples, 0

        self._steps, self._limiters = [Step(c) for _ in range(m)], [Limiter(c) for _ in range(k)]
        self._supervisor, self._upkeep = Supervisor(c.timing, c.ranges.error), Upkeep(c, self._w.reshape(-1))
        self._phase = self._watched = 0
        self._glance, self._verdict = (0.0, 0.0, c.unheard_level), Verdict.HELPING
        loop = Loop(
            self._supervisor, self.counters, [self._secondary, self._primary, self._feedback], self._xs, self._ys
        )
        self._tracker = Tracker(c, c.tracking_plan, loop) if c.tracking and c.tracking_plan else None

    @property
    def weights(self) -> Floats:
        return plain(self._w.transpose(2, 0, 1).copy())

    @property
    def muted(self) -> bool:
        return self._supervisor.mute > 0

    @property
    def tracking(self) -> TrackingStatus:
        return self._tracker.status if self._tracker else TrackingStatus()

    @property
    def phase(self) -> Phase:
        return self._tracker.phase if self._tracker else Phase.WATCHING

    @property
    def secondary(self) -> Floats:
        """The estimate in use."""
        return plain(self._secondary.transpose(2, 0, 1).copy())

    def output(self, x: ArrayLike) -> Any:
        """The anti-noise: a number for one loudspeaker, and otherwise an array."""
        c, heard = self._c, self._x[: self._references]
        self._echo = _through(self._feedback, self._ys)
        heard[:] = np.asarray(x, float) - self._echo - self._x_offset
        self._x_offset += c.dc_coefficient * heard
        _push(self._xs, self._x)
        wanted = _through(self._heard_weights, self._xs) * (not self.muted)
        probes = self._tracker.probe.tolist() if self._tracker else [0.0] * len(wanted)
        y = list(map(Limiter.limit, self._limiters, wanted.tolist(), probes))
        self.counters["limited"] += sum(limiter.acted for limiter in self._limiters)
        if any(limiter.excess > 1 for limiter in self._limiters):
            self._hold = c.limit_hold
        _push(self._ys, y)
        return y[0] if len(y) == 1 else np.array(y)

    def adapt(self, error: ArrayLike) -> None:
        c = self._c
        e = np.asarray(error, float) - self._e_offset
        self._e_offset += c.dc_coefficient * e
        heard = np.vecdot(self._secondary, self._ys[:, : len(c.secondary)])  # [m, k]
        if self.phase:  # the controller rests, and a clip keeps knocks out of the probe
            most = 4 * self._supervisor.levels[0]
            self._x[self._references :] = c.estimate_gain * np.clip(e, -most, most)[: c.inputs - self._references]
            self._settle = self._hold = 0
            self._slow_work(e, heard)
            if self._blocks:
                self._blocks.step(np.zeros_like(self._w))
            return
        seeing = not (self._tracker and self._tracker.blind)
        whitened, direction = self._regressors(seeing)
        corrected, withheld = self._compensated(e, heard * seeing)
        gains = self._gains(e, corrected, max(c.delta, TINY) + float(np.vdot(whitened, whitened)))
        if c.structure != "feedforward":
            self._x[self._references :] = c.estimate_gain * (self._accepted + seeing * heard.sum(axis=1))
        self._slow_work(e, heard)
        change = np.einsum("mk,mkjt->kjt", gains[:, None] * (corrected[:, None] - withheld), direction)
        if self._blocks:
            self._blocks.step(change)
        else:
            self._w += change

    @property
    def _heard_weights(self) -> Floats:
        return self._blocks.heard if self._blocks else self._w

    def _regressors(self, seeing: bool) -> tuple[Floats, Floats]:
        """What the step is normalised by, and what it follows. Without whitening, both are x′."""
        c, a = self._c, self._whitening
        filtered = self._secondary @ self._xs[:, : len(c.secondary)].T * seeing
        if len(c.effort):
            self._dither = (self._dither - 1) % len(c.effort)
            filtered += c.effort[self._dither] * self._effort
        _push(self._filtered, filtered)
        if not a.size:
            return self._filtered, self._filtered
        _push(self._whitened, np.vecdot(a, self._filtered[..., : a.shape[1]]))
        _push(self._direction, 0.0)
        self._direction[..., : a.shape[1]] += a * self._whitened[..., :1]
        return self._whitened, self._direction

    def _compensated(self, e: Floats, heard: Floats) -> tuple[Floats, Floats]:
        """The error that the present weights would have made, and the sound that each limiter kept back."""
        gains = np.array([limiter.gain for limiter in self._limiters])
        intended = (
            np.einsum("kjt,mkjt->mk", self._heard_weights, self._filtered)
            if self._c.delay_compensation
            else heard / gains
        )
        return e + (heard - gains * intended).sum(axis=1), (1 - gains) * intended

    def _gains(self, e: Floats, corrected: Floats, energy: float) -> Floats:
        gains, resting = np.zeros(len(e)), self._settle or self._hold or self.muted
        self._upkeep.held += len(e) * (self._hold > 0)
        self._settle, self._hold = max(self._settle - 1, 0), max(self._hold - 1, 0)
        for m, step in enumerate(self._steps):
            if step.follow(float(corrected[m]), energy):
                self.counters["gated"] += not resting
            else:
                self._accepted[m], gains[m] = e[m], 0.0 if resting else step.gain()
                self._upkeep.updates += bool(gains[m])
        return gains

    def _slow_work(self, e: Floats, heard: Floats) -> None:
        c, supervisor = self._c, self._supervisor
        if tracker := self._tracker:
            watched = (self._watched + 1) % len(e) if self._phase == self._tick_samples - 1 else None
            tracker.work(e, self._xs[: self._references, 0] + self._echo, watched)
            for step in self._steps if tracker.blind and tracker.fitted else ():
                step.boost = min(step.boost, max(c.boost / 2, 1.0))
            self._settle = max(self._settle, tracker.blind * (c.taps + 2 * len(c.whitening)))
        for limiter in self._limiters:
            limiter.attack()
        self._phase += 1
        if self._phase == self._tick_samples:
            self._upkeep.visit(supervisor, self._verdict is Verdict.HELPING)
            for step in self._steps:
                step.tick(supervisor.strikes)
            for limiter in self._limiters:
                limiter.release()
            self._phase, self._watched = 0, (self._watched + 1) % len(e)
            predicted = abs(_through(self._primary, self._xs)[self._watched]) + c.unheard_level
            self._glance = (e[self._watched], heard[self._watched].sum(), predicted)
        elif c.supervised and self._phase == self._tick_samples - 1:
            self._verdict = supervisor.judge(*map(float, self._glance))
            self.counters["trips"] += self._verdict is Verdict.TRIPPED
            if self._verdict in (Verdict.CHANGED, Verdict.MUTED):
                for step in self._steps:
                    step.boost = c.boost / 2**supervisor.strikes


def _taps_last(filters: Floats, outputs: int, inputs: int) -> Floats:
    return matrix(filters).transpose(1, 2, 0).copy() if len(filters) else np.zeros((outputs, inputs, 0))


def _push(histories: Floats, values: ArrayLike) -> None:
    histories[..., 1:] = histories[..., :-1]
    histories[..., 0] = values


def _through(filters: Floats, histories: Floats) -> Floats:
    outputs, inputs, taps = filters.shape
    return filters.reshape(outputs, -1) @ histories[:inputs, :taps].ravel() if filters.size else np.zeros(outputs)
