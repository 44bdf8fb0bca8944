"""Following the paths in service. It mirrors firmware/core/fxhekm_tracking.h, which gives the reasons.

The core changes its filters a tap at a time, and here each pass ends all at once. So the two take the same course, but
not the same samples.
"""

import math
from dataclasses import dataclass

import numpy as np

from fxhekm.control import tracking_fit as fitting
from fxhekm.control.controller import Controller
from fxhekm.control.supervisor import Supervisor
from fxhekm.control.tracking_fit import Fit, Stage
from fxhekm.control.tracking_plan import LAG, Phase, TrackingPlan, TrackingStatus
from fxhekm.control.tracking_probe import PREDICTOR_TAPS, START_DB, Probe
from fxhekm.control.tracking_watch import MOST_STRETCH, WINDOW, Finding, StretchVote, Watch, slope_of, stretched
from fxhekm.support.arrays import Floats

MOST_STRIKES, LEAST_SLOPE_TAPS = 6, 12
BLIND_TICKS, SILENT_TICKS, STRAINED_TICKS, BEAT_TICKS = 4, 64, 1024, 16


@dataclass(frozen=True)
class Loop:
    """What the tracker shares with the controller. It changes the paths in place, and the supervisor's mute."""

    supervisor: Supervisor
    counters: dict[str, int]
    paths: list[Floats]  # the secondary, the primary and the feedback, each as [output, input, tap]
    xs: Floats  # the histories of the inputs
    ys: Floats


@dataclass(frozen=True)
class _Instant:
    microphone: int
    error: float
    noise: float
    expected: float
    slope: float


class Tracker:
    def __init__(self, controller: Controller, plan: TrackingPlan, loop: Loop) -> None:
        c = self._c = controller
        self.phase, self.probe = Phase.WATCHING, np.zeros(c.loudspeakers)
        self._plan, self._loop, self._timing, self._bit = plan, loop, c.timing, c.ranges.error / 32768
        self._explains = loop.paths[1].size > 0
        self._noisy = loop.paths[2].size > 0 or not self._explains
        self._taps = sum(path.size for path in loop.paths)
        self._probe, self._fit = Probe(c, plan.probe_gain, self._noisy), Fit(c, loop.paths, plan.pace.round)
        self._watches, self._vote = [Watch(self._bit) for _ in range(c.microphones)], StretchVote(self._bit)
        self._targets = np.zeros((c.microphones + c.references, max(self._timing.tick_samples, PREDICTOR_TAPS) + 2))
        self._instant = _Instant(0, 0.0, 0.0, 0.0, 0.0)
        self._microphones, self._loudspeakers = np.ones(c.microphones), np.ones(c.loudspeakers)  # 1 for each alive
        self._kept = np.ones(c.loudspeakers)
        self.fitted, self._stretch, self._bare, self._mismatch, self._credit = False, 0.0, 0.0, 0.0, 0.0
        self._predicted, self._howl, self._foreseen = 0.0, 0, False
        self._learnt = self._strikes = self._calm = self._strain = self._limited = self._ticks = 0
        self._blind = self._sloping = self._filling = self._installing = self._rested = 0  # samples
        self._beat_ticks = self._beat_cycles = self._owed = 0

    @property
    def status(self) -> TrackingStatus:
        dead = (int((1 - alive) @ 2 ** np.arange(len(alive))) for alive in (self._loudspeakers, self._microphones))
        return TrackingStatus(self.phase, next(dead), next(dead), self._learnt, self._stretch)

    @property
    def blind(self) -> bool:
        """Whether what comes through the secondary path is to be taken as 0."""
        return self._blind > 0

    def work(self, e: Floats, references: Floats, watched: int | None) -> None:
        """Once a sample. `references` still hold the echo. A tick's last sample names the next microphone."""
        self._targets[:, 1:] = self._targets[:, :-1]
        self._targets[:, 0] = np.r_[e, references]
        tick = watched is not None
        self._calm, self._ticks = self._calm + tick, self._ticks + tick
        if self.phase is Phase.WATCHING:
            self._blind, self._sloping = max(self._blind - 1, 0), self._sloping - 1
            if tick and self._is_stale():
                self._rest()
        else:
            self._rested += 1
            if tick:
                self._rest_tick()
            self._rest_sample()
        if watched is not None:
            self._instant = self._glance(watched)

    def _glance(self, m: int) -> _Instant:
        loop, (secondary, primary, _) = self._loop, self._loop.paths
        noise = float(np.vdot(primary[m], loop.xs[: primary.shape[1], : primary.shape[2]]))
        expected = noise - float(np.vdot(secondary[m], loop.ys[:, : secondary.shape[2]]))
        slope = slope_of(primary[m], loop.xs) - slope_of(secondary[m], loop.ys) if self._explains else 0.0
        return _Instant(m, float(self._targets[m, 0]), noise, expected, slope)

    def _observe(self) -> Watch | None:
        """Take the last instant, if there is noise enough. Returns its microphone's watch when that is full."""
        at, supervisor, age = self._instant, self._loop.supervisor, self._timing.tick_samples
        if not self._explains or supervisor.levels[2] < max(8 * self._bit, supervisor.loudest / 16):
            return None
        if not self.phase and self._sloping <= 0 and not self.blind and self._microphones[at.microphone]:
            taps = self._plan.pace.round
            self._sloping = math.ceil(taps / max(2 * taps // LAG + 1, LEAST_SLOPE_TAPS))
            if move := self._vote.cast(at.error - at.expected, at.slope):
                self._stretch = min(max(self._stretch + move, -MOST_STRETCH), MOST_STRETCH)
                self._blind = self._taps + BLIND_TICKS * age
                self._install()
        watch, errors = self._watches[at.microphone], self._targets[at.microphone]
        return watch if watch.observe(at.error, errors[age - 1] - errors[age + 1], at.noise, at.expected) else None

    def _is_stale(self) -> bool:
        supervisor, m, finding = self._loop.supervisor, self._instant.microphone, Finding.FINE
        (error, antinoise, predicted, *_), stale, fresh = supervisor.levels, False, self._calm < 8 * self._holdoff
        clipped, self._limited = self._loop.counters["limited"] != self._limited, self._loop.counters["limited"]
        self._watches[m].clipped |= clipped
        self._predicted += (predicted - self._predicted) / (64 if self._calm < 512 else 2048)
        self._follow_mismatch()
        howling = predicted > 3 * self._predicted and min(2 * self._mismatch, 4 * antinoise) > error
        howling &= clipped and self._loop.paths[2].size > 0
        self._foreseen = self._foreseen if supervisor.mute else self._mismatch < error / 8
        self._howl = 0 if supervisor.mute else max(self._howl + 2 * howling - 1, 0)
        if supervisor.mute:
            blamed = supervisor.mute == 2 and self._mismatch < predicted / 2 and not self._foreseen
            self._strain, stale = 0, supervisor.mute > 1 and (supervisor.strikes > 2 or not self._explains or blamed)
        elif self._c.structure != "feedforward":
            strained = antinoise > 2 * max(error, predicted) and 2 * error > predicted
            self._strain = min(max(self._strain + 2 * strained - 1, 0), STRAINED_TICKS)
            stale = self._strain == STRAINED_TICKS
        elif watch := self._observe():
            finding = watch.judge(self.fitted, self._noisy or fresh) if self._microphones[m] else finding
            stale = finding is not Finding.FINE or not (self._microphones[m] or watch.deaf)
            watch.empty()
        first_harm = supervisor.strikes < 2 and (supervisor.mute or finding is Finding.HARMFUL)
        may = self._calm >= self._holdoff and not (fresh and first_harm)
        if (finding is Finding.HARMFUL and not may) or self._howl > self._timing.trip_ticks:
            supervisor.condemn()
        return (stale and may) or (not self._loudspeakers.all() and self._calm >= 16 * self._holdoff)

    def _follow_mismatch(self) -> None:
        at = self._instant
        self._mismatch += self._microphones[at.microphone] * (abs(at.error - at.expected) - self._mismatch) / 32

    @property
    def _holdoff(self) -> int:
        return 4 * self._timing.mute_ticks << 2 * self._strikes if self._strikes else 0

    def _enter(self, phase: Phase) -> None:
        self.phase, self._ticks = phase, 0
        self.probe = np.zeros_like(self.probe)
        if phase in (Phase.WATCHING, Phase.LISTENING):
            self._watches = [Watch(self._bit) for _ in self._watches]

    def _rest(self) -> None:
        if self._calm >= 8 * self._holdoff and self._loudspeakers.all():
            self._strikes = 0
        self._loop.supervisor.start_afresh(keep_strikes=self._strikes > 1)
        self._loop.supervisor.mute = self._timing.mute_ticks + 1
        self._listen()

    def _listen(self) -> None:
        self._enter(Phase.LISTENING)
        self._probe.forget_prefilter()
        self._loudspeakers[:], self._stretch = 1, 0.0
        self._fit = Fit(self._c, self._loop.paths, self._plan.pace.round)
        self._seed(np.full(self._c.loudspeakers, float(self._noisy)))

    def _seed(self, signs: Floats) -> None:
        self._kept, self._installing = signs, math.ceil(self._taps / self._plan.pace.pieces)
        self._fit.seed(signs)
        self._install()

    def _install(self) -> None:
        for path, mean in zip(self._loop.paths, self._fit.means, strict=True):
            path[:] = stretched(mean, self._stretch) if self._stretch else mean
        self._loop.paths[0] *= np.outer(self._microphones, self._loudspeakers)[..., None]
        self._loop.paths[2] *= self._loudspeakers[:, None]

    def _hear_microphones(self) -> bool:
        if self._ticks > SILENT_TICKS and (watch := self._observe()):
            self._microphones[self._instant.microphone], watch.windows = not watch.deaf, 1
            watch.empty()
        return self._ticks > SILENT_TICKS + WINDOW and (not self._explains or all(w.windows for w in self._watches))

    def _rest_tick(self) -> None:
        supervisor = self._loop.supervisor
        supervisor.mute = self._timing.mute_ticks + 1
        if self.phase is Phase.LISTENING:
            if self._hear_microphones() and self._installing <= 0:
                self._enter(Phase.LEARNING if self._microphones.any() else Phase.STOPPED)
                self._probe.finish_prefilter()
                self._start_stage(Stage.CHECKING if self._noisy else Stage.FITTING)
                self.fitted, self._bare, self._probe.level_db = (
                    True,
                    supervisor.levels[0],
                    0 if self._noisy else START_DB,
                )
        elif self.phase is Phase.LEARNING:
            self._pace_probe()
        elif self.phase is Phase.INSTALLING:
            if self._installing <= 0 and self._rested % 2 == 0:
                self._strikes, self._calm = min(self._strikes + 1, MOST_STRIKES), 0
                self._enter(Phase.WATCHING if self._loudspeakers.any() else Phase.STOPPED)
                if self._loudspeakers.any():
                    supervisor.mute, self._blind = 1, BLIND_TICKS * self._timing.tick_samples
                    self._strain, self._learnt = 0, self._learnt + 1
        elif self._loudspeakers.all():
            if self._hear_microphones() and self._microphones.any():
                self._listen()
        elif self._calm >= 2 * self._holdoff:
            self._listen()

    def _pace_probe(self) -> None:
        error, antinoise, predicted, total, _ = self._loop.supervisor.levels
        self._follow_mismatch()
        din, self._beat_ticks = error > 2 * max(self._bare, predicted), self._beat_ticks + 1
        if self._beat_ticks >= BEAT_TICKS and (din or 4 * self._beat_cycles >= self._plan.pace.round):
            ratio = 2 if self._noisy else 3 if self._probe.level_db < 0 else 10
            loud = din or (ratio * antinoise > error and (error > total or ratio > 3))
            self._probe.pace(loud, may_rise=self._fit.stage is not Stage.CHECKING)
            self._beat_ticks = self._beat_cycles = 0
            for source in self._fit.sources:
                source.peak *= 10**-0.1

    def _start_stage(self, stage: Stage) -> None:
        self._fit.start(stage)
        self._filling = self._plan.pace.round

    def _rest_sample(self) -> None:
        loop, probe, fit, pace = self._loop, self._probe, self._fit, self._plan.pace
        probe.advance(loop.xs)
        self._installing -= 1
        excited = probe.input_level > max(self._plan.least_level, probe.loudest / 8)
        if self.phase is Phase.LISTENING and self._ticks > SILENT_TICKS and excited:
            probe.learn_prefilter(loop.xs)
        if self.phase is not Phase.LEARNING:
            return
        for source, histories in zip(fit.sources, (loop.xs, loop.ys), strict=True):
            source.admit(probe.prefilter, histories)
        self.probe, self._filling = probe.samples(loop.xs), self._filling - 1
        if self._installing <= 0 and self._owed:
            self._installing, self._owed = math.ceil(self._taps / pace.pieces), 0
            fit.average()
            self._install()
        self._credit += 1
        if self._credit >= pace.cycle:
            self._credit -= pace.cycle
            if excited and self._filling < 0:
                fit.cycle(self._targets[:, : PREDICTOR_TAPS + 1] @ probe.prefilter, self._microphones)
                self._beat_cycles, self._owed = self._beat_cycles + 1, self._owed + 1
                if self._is_learnt():
                    self._finish()

    def _is_learnt(self) -> bool:
        fit, rounds = self._fit, self._fit.cycles / self._plan.pace.round
        if fit.stage is Stage.CHECKING:
            if fit.cycles < fitting.CHECKING_CYCLES or self._ticks < 2 * self._timing.mute_ticks:
                return False
            self._seed(np.sign(fit.votes) * (np.abs(fit.votes) > fit.cycles * self._c.microphones / 14))
            self._start_stage(Stage.FITTING)
            self.fitted = not (self._kept.all() and (self._strain or self._kept.min() < 0))
            return not self.fitted
        fit.anneal(self._noisy)
        if fit.stage is Stage.POLISHING:
            return rounds >= fitting.POLISHING_ROUNDS
        explained = self._mismatch < self._loop.supervisor.levels[0] / 4
        if explained and not self._noisy and rounds >= fitting.LEAST_ROUNDS << (self._strikes > 0):
            self._probe.forget_prefilter()
            self._start_stage(Stage.POLISHING)
        return fit.cycles >= self._plan.pace.most_cycles(self._c.sample_rate)

    def _finish(self) -> None:
        self._enter(Phase.INSTALLING)
        self._installing = 3 * math.ceil(self._taps / self._plan.pace.pieces)
        if self.fitted:
            self._loudspeakers[:] = self._fit.heard(self._microphones, self._kept)
        self._fit.average()
        self._install()
