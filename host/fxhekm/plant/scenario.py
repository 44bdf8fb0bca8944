"""The world a design describes, with its files read: the acoustic paths, and the noise of each trial."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fxhekm.designs import schema
from fxhekm.designs.design import Design
from fxhekm.dsp.channels import columns, matrix, plain
from fxhekm.dsp.filters import fir, peak
from fxhekm.dsp.spectra import coherence, flatness
from fxhekm.plant.loading import load_world
from fxhekm.plant.noises import Signal, channels_of, draw, spliced, width
from fxhekm.plant.stages import Event, Stage, course_of
from fxhekm.plant.stages import echo_path as echo_path
from fxhekm.support.arrays import Floats

__all__ = ["Noise", "Scenario", "Stage", "load_scenario"]

# Each use of random numbers has a stream of its own. 3 and 4 belong to identifying a path.
_SOURCE, _SENSOR, _DISTURBANCE, _REFERENCE_SENSOR, _REFERENCE_DISTURBANCE, _ERROR = 0, 1, 2, 5, 6, 7
EXAMINED_SAMPLES = 2**17
FAIR_SHARE = 0.2  # of a disturbance's power


@dataclass(frozen=True, eq=False)
class Noise:
    """One trial with the loudspeakers silent. Each signal is (samples,) or (samples, channels)."""

    x: Floats  # at the reference microphones, their own noise included
    d: Floats  # at the error microphones, v included
    v: Floats  # what no controller can cancel: sensor noise, and a disturbance that nothing predicts
    source: Floats = field(default_factory=lambda: np.zeros(0))  # what drives the primary path, if there is one


@dataclass(frozen=True, eq=False)
class Scenario:
    sample_rate: float
    samples: int
    stages: tuple[Stage, ...]
    reference: Signal | None
    disturbance: Signal | None = None
    reference_peak: float | None = None
    sensor_std: float = 0.0
    seed: int = 0
    converters: schema.Converters | None = None
    loudspeaker_limit: float | None = None
    given: Mapping[str, Floats] = field(default_factory=dict)  # the controller's sources, by key
    error: Signal | None = None  # in place of a primary path
    reference_std: float = 0.0
    reference_disturbance: Signal | None = None
    referenced: bool = True  # if not, `reference` still drives the primary path, but the controller does not hear it
    cancellable_disturbance: bool = False  # the controller can predict it, so it is part of the noise and not of v
    events: tuple[Event, ...] = ()  # the design's changes, each of which is one stage or a ramp of them
    variants: Mapping[str, Stage] = field(default_factory=dict)  # other first stages, by name

    @property
    def references(self) -> int:
        return width(self.reference) if self.referenced else 0

    @property
    def loudspeakers(self) -> int:
        return int(matrix(self.stages[0].secondary).shape[2])

    @property
    def microphones(self) -> int:
        return int(matrix(self.stages[0].secondary).shape[1])

    @property
    def spans(self) -> list[tuple[Stage, slice]]:
        """Each stage, and the samples it lasts."""
        ends = [*(stage.start for stage in self.stages[1:]), self.samples]
        return [(stage, slice(stage.start, end)) for stage, end in zip(self.stages, ends, strict=True)]

    @cached_property
    def first(self) -> Noise:
        """Trial 0, from which the controller's levels are taken."""
        return self.trial(0)

    def steady(self, stage: Stage | None = None) -> "Scenario":
        """The same noise on one plant that never changes: a variant, or by default the first stage."""
        if stage in (None, self.stages[0]) and len(self.stages) == 1:
            return self
        return replace(self, stages=(replace(stage or self.stages[0], start=0),), events=())

    def arrays(self) -> Iterator[Floats]:
        """Everything that was read or modelled."""
        for stage in (*self.stages, *self.variants.values()):
            yield from (stage.primary, stage.secondary, stage.feedback)
        yield from self.given.values()
        for signal in (self.reference, self.error, self.disturbance, self.reference_disturbance):
            yield from (channel for channel in channels_of(signal) if isinstance(channel, np.ndarray))

    def trial(self, number: int) -> Noise:
        """The noise of one trial. After trial 0, a recording starts at a random place and wraps round."""
        source, recorded = self._sources(number)
        if self.reference_peak and (largest := peak(source if source.size else recorded)):
            source *= self.reference_peak / largest
            recorded *= self.reference_peak / largest
        v = self._own_noise(number, self.microphones, self.sensor_std, self.disturbance, (_SENSOR, _DISTURBANCE))
        d = v.copy()
        if self.cancellable_disturbance:
            v = self._own_noise(number, self.microphones, self.sensor_std, None, (_SENSOR, _DISTURBANCE))
        for stage, span in self.spans:
            source[span] *= stage.noise_gain
            if self.error is not None:
                d[span] += recorded[span] * (stage.noise_gain * stage.error_gain)
            else:
                lead = min(span.start, len(stage.primary))
                d[span] += fir(stage.primary, source[span.start - lead : span.stop])[lead:]
        x = source if self.referenced else np.zeros((self.samples, 0))
        if self.referenced and (self.reference_std or self.reference_disturbance is not None):
            purposes = _REFERENCE_SENSOR, _REFERENCE_DISTURBANCE
            x = x + self._own_noise(number, self.references, self.reference_std, self.reference_disturbance, purposes)
        return Noise(x, d, v, source)

    def _sources(self, number: int) -> tuple[Floats, Floats]:
        """noise.reference and noise.error. Recordings made together stay together."""
        if not isinstance(self.error, np.ndarray):
            return self._draw(self.reference, number, _SOURCE), self._draw(self.error, number, _ERROR)
        start = int(np.random.default_rng([self.seed, number, _SOURCE]).integers(len(self.error))) if number else 0
        error = spliced(self.error, start, self.samples, self.sample_rate)
        if not isinstance(self.reference, np.ndarray):
            return np.zeros((self.samples, 0)), error
        return spliced(self.reference, start, self.samples, self.sample_rate), error

    def _own_noise(
        self, number: int, count: int, std: float, disturbance: Signal | None, purposes: tuple[int, int]
    ) -> Floats:
        """What only these microphones hear. Each has its own hiss, and one disturbance reaches them all alike."""
        shape, rng = (self.samples, count), np.random.default_rng([self.seed, number, purposes[0]])
        own = rng.normal(0, std, shape) if std else np.zeros(shape)
        if disturbance is not None:
            own += columns(self._draw(disturbance, number, purposes[1]))
        return plain(own)

    def _draw(self, signal: Signal | None, number: int, purpose: int) -> Floats:
        return draw(signal, [self.seed, number, purpose], self.samples, self.sample_rate, rolled=number > 0)


def load_scenario(design: Design) -> Scenario:
    """Read every file that the design names."""
    plant, noise, world = design.tables.plant, design.tables.noise, load_world(design)
    stages, events, variants = course_of(design, world.paths, world.samples)
    scenario = Scenario(
        sample_rate=design.sample_rate,
        samples=world.samples,
        stages=stages,
        reference=world.signals.get("reference"),
        disturbance=world.signals.get("disturbance"),
        reference_peak=noise.peak,
        sensor_std=noise.sensor_std,
        seed=noise.seed,
        converters=plant.converters,
        loudspeaker_limit=plant.loudspeaker_limit,
        given={key: taps for key, taps in world.paths.items() if key.startswith("controller.")},
        error=world.signals.get("error"),
        reference_std=noise.reference_std,
        reference_disturbance=world.signals.get("reference_disturbance"),
        referenced=design.tables.referenced,
        events=events,
        variants=variants,
    )
    if scenario.disturbance is None or not _predictable(scenario, design.tables.controller.structure):
        return scenario
    return replace(scenario, cancellable_disturbance=True)


def _predictable(scenario: Scenario, structure: str) -> bool:
    """Whether the references, or with feedback its own past, explain a fair share of the disturbance."""
    noise = replace(scenario, samples=min(scenario.samples, EXAMINED_SAMPLES), stages=scenario.stages[:1], sensor_std=0)
    x, v = noise.first.x, noise.first.v
    if len(v) < 256 or not v.any():
        return False
    if structure != "feedforward" and 1 - flatness(v) > 2 * FAIR_SHARE:
        return True
    if not x.size:
        return False
    _, explained, power = coherence(x, v, scenario.sample_rate)
    return bool(explained @ power > FAIR_SHARE * power.sum())
