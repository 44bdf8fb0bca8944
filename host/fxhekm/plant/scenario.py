"""The world a design describes, with its files read: the acoustic paths, and the noise of each trial."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fxhekm.designs import schema
from fxhekm.designs.controller_table import KEYWORDS
from fxhekm.designs.design import Design
from fxhekm.designs.values import MAX_LEVEL, FanNoise, Generated, Impulses, StableNoise
from fxhekm.dsp.filters import fir, peak
from fxhekm.plant.duct import duct_paths
from fxhekm.plant.noises import fan_noise, stable_noise
from fxhekm.readers import Source, load_recording, load_responses, read_measurement, resolve_path
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError, suggest
from fxhekm.support.limits import MAX_PATH_TAPS, MAX_SAMPLES

log = logging.getLogger(__name__)

GENERATED_SECONDS = 10
PAPER_SAMPLES = 5000
RUN_BYTES_PER_SAMPLE = 140  # a simulation holds about 110, and the system needs some too
_NO_PATH = np.zeros(0)

Signal = Floats | Generated


@dataclass(frozen=True, eq=False)
class Stage:
    """The plant from sample `start` on. The loudspeaker's two paths include the converters' delay."""

    start: int
    primary: Floats
    secondary: Floats
    feedback: Floats  # from a delay of one sample on: the reference is sampled before the output is known
    noise_gain: float = 1.0


@dataclass(frozen=True, eq=False)
class Noise:
    """One trial with the loudspeaker silent."""

    x: Floats  # at the reference microphone
    d: Floats  # at the error microphone, v included
    v: Floats  # sensor noise and disturbance


@dataclass(frozen=True, eq=False)
class Scenario:
    sample_rate: float
    samples: int
    stages: tuple[Stage, ...]
    reference: Signal
    disturbance: Signal | None = None
    reference_peak: float | None = None
    sensor_std: float = 0.0
    seed: int = 0
    converters: schema.Converters | None = None
    loudspeaker_limit: float | None = None
    given: Mapping[str, Floats] = field(default_factory=dict)  # the controller's sources, by key

    @property
    def spans(self) -> list[tuple[Stage, slice]]:
        """Each stage, and the samples it lasts."""
        ends = [*(stage.start for stage in self.stages[1:]), self.samples]
        return [(stage, slice(stage.start, end)) for stage, end in zip(self.stages, ends, strict=True)]

    @cached_property
    def first(self) -> Noise:
        """Trial 0, from which the controller's levels are taken."""
        return self.trial(0)

    def trial(self, number: int) -> Noise:
        """The noise of one trial. After trial 0, a recording starts at a random place and wraps round."""

        def stream(purpose: int) -> np.random.Generator:
            return np.random.default_rng([self.seed, number, purpose])

        x = self._draw(self.reference, stream(0), number)
        if self.reference_peak and (largest := peak(x)):
            x *= self.reference_peak / largest
        v = stream(1).normal(0, self.sensor_std, self.samples) if self.sensor_std else np.zeros(self.samples)
        if self.disturbance is not None:
            v += self._draw(self.disturbance, stream(2), number)
        d = v.copy()
        for stage, span in self.spans:
            x[span] *= stage.noise_gain
            lead = min(span.start, len(stage.primary))
            d[span] += fir(stage.primary, x[span.start - lead : span.stop])[lead:]
        return Noise(x, d, v)

    def _draw(self, signal: Signal, rng: np.random.Generator, number: int) -> Floats:
        if isinstance(signal, StableNoise):
            return stable_noise(rng, self.samples, signal.alpha, signal.beta, signal.scale, signal.location)
        if isinstance(signal, Impulses):
            return rng.normal(0, signal.std, self.samples) * (rng.random(self.samples) < signal.probability)
        if isinstance(signal, FanNoise):
            return fan_noise(rng, self.samples, signal, self.sample_rate)
        return np.resize(np.roll(signal, -int(rng.integers(len(signal)))) if number else signal, self.samples)


def load_scenario(design: Design) -> Scenario:
    """Read every file that the design names."""
    plant, noise, controller = design.tables.plant, design.tables.noise, design.tables.controller
    named: dict[str, Any] = {
        "controller.secondary_estimate": controller.secondary_estimate,
        "controller.feedback_estimate": controller.feedback_estimate,
    }
    for prefix, table in (("plant", plant), *((f"plant.changes[{k}]", c) for k, c in enumerate(plant.changes))):
        named |= {f"{prefix}.{path}": getattr(table, path) for path in ("primary", "secondary", "feedback")}
    sources = {key: found for key, value in named.items() if (found := _source(design, key, value)) is not None}
    paths = load_responses(dict(sorted(sources.items(), key=lambda item: "plant" not in item[0])), design.sample_rate)
    if plant.duct:
        paths = {f"plant.{name}": taps for name, taps in duct_paths(plant.duct, design.sample_rate).items()} | paths
    for key, taps in paths.items():
        _check_path(key, taps)

    given = {key: taps for key, taps in paths.items() if key in KEYWORDS}
    if (weights := _source(design, "controller.initial_weights", controller.initial_weights)) is not None:
        stored = weights if isinstance(weights, np.ndarray) else _read_weights(weights, design.sample_rate)
        given["controller.initial_weights"] = stored

    samples = _stated_length(design)
    reference = _signal(design, "noise.reference", noise.reference, samples)
    if samples is None and isinstance(reference, np.ndarray):
        samples = len(reference)
    elif samples is None:
        samples = PAPER_SAMPLES if controller.preset else round(GENERATED_SECONDS * design.sample_rate)
    if samples < 2:
        raise InputError("The run is shorter than two samples. Set noise.seconds or noise.samples.")
    _check_memory(samples, design.sample_rate)
    return Scenario(
        sample_rate=design.sample_rate,
        samples=samples,
        stages=_stages(design, paths, samples),
        reference=reference,
        disturbance=_signal(design, "noise.disturbance", noise.disturbance, samples) if noise.disturbance else None,
        reference_peak=noise.peak,
        sensor_std=noise.sensor_std,
        seed=noise.seed,
        converters=plant.converters,
        loudspeaker_limit=plant.loudspeaker_limit,
        given=given,
    )


def _source(design: Design, key: str, value: Any) -> Source | Floats | None:
    """What `value` refers to, or None for a keyword or a key left out."""
    keywords = KEYWORDS.get(key, ())
    if value is None or value in keywords:
        return None
    if isinstance(value, list):
        return np.array(value, dtype=float)
    options = {"file": value} if isinstance(value, str) else value.model_dump()
    try:
        return Source(**options | {"file": resolve_path(options["file"], design.folder)})
    except InputError as error:
        hint = f" {suggest(value, keywords)}" if keywords and isinstance(value, str) and "." not in value else ""
        raise InputError(f"{key}: {error}{hint}") from error


def _check_path(key: str, taps: Floats) -> None:
    if len(taps) > MAX_PATH_TAPS:
        raise InputError(f"{key} has {len(taps):,} taps, and the limit is {MAX_PATH_TAPS:,}. Shorten it.")
    if not 1 / MAX_LEVEL <= peak(taps) <= MAX_LEVEL:
        size = f"peaks at {peak(taps):g}" if taps.any() else "is all zeros"
        raise InputError(f"{key} {size}, which no acoustic path does. Check the measurement and its units.")


def _read_weights(source: Source, sample_rate: float) -> Floats:
    """Weights are taken as stored: trimming or moving them would make another filter."""
    measurement = read_measurement(source)
    if measurement.sample_rate not in (None, sample_rate):
        raise InputError(
            f"controller.initial_weights are for {measurement.sample_rate:g} Hz, but the design runs at "
            f'{sample_rate:g} Hz. Use weights made at that rate, or "wiener".'
        )
    return measurement.samples * measurement.gain


def _stated_length(design: Design) -> int | None:
    noise = design.tables.noise
    if noise.seconds is None:
        return noise.samples
    if noise.seconds * design.sample_rate > MAX_SAMPLES:
        raise InputError(
            f"noise.seconds = {noise.seconds:g} is over the limit of {MAX_SAMPLES:,} samples. "
            f"Use at most {MAX_SAMPLES // design.sample_rate:g} s at this sample rate."
        )
    return round(noise.seconds * design.sample_rate)


def _check_memory(samples: int, sample_rate: float) -> None:
    """Linux and macOS grant more memory than they have, and then end the process without a word."""
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 0
    if 0 < installed < samples * RUN_BYTES_PER_SAMPLE:
        raise InputError(
            f"A run of {samples:,} samples needs about {samples * RUN_BYTES_PER_SAMPLE / 1e9:.3g} GB of memory, and "
            f"this computer has {installed / 1e9:.3g} GB. "
            f"Set noise.seconds below {installed // RUN_BYTES_PER_SAMPLE // sample_rate:g}."
        )


def _signal(design: Design, key: str, value: Any, samples: int | None) -> Signal:
    if isinstance(value, Generated):
        return value
    source = _source(design, key, value)
    if not isinstance(source, Source):
        return np.array(value, dtype=float)
    try:
        recording = load_recording(source, design.sample_rate, samples)
    except InputError as error:
        raise InputError(f"{key}: {error}") from error
    if (largest := peak(recording)) > MAX_LEVEL or 0 < largest < 1 / MAX_LEVEL:
        raise InputError(f"{key} peaks at {largest:g}, which no recording does. Check the file and its units.")
    if samples and len(recording) < samples:
        log.info("%s lasts %.3g s, and is repeated to fill the run.", key, len(recording) / design.sample_rate)
    return recording


def echo_path(key: str, taps: Floats) -> Floats:
    """A loudspeaker-to-reference path without its tap at zero delay, which no sampled system has."""
    if len(taps) and taps[0] ** 2 > 0.01 * np.sum(taps**2):
        log.warning("%s starts at zero delay, which is ignored. Add the delay of the converters and the air.", key)
    return taps[1:]


def _stages(design: Design, paths: Mapping[str, Floats], samples: int) -> tuple[Stage, ...]:
    plant = design.tables.plant
    delay = np.zeros(plant.converters.delay_samples if plant.converters else 0)

    def after(before: Stage, prefix: str, start: int, change: schema.Change) -> Stage:
        secondary, feedback = paths.get(f"{prefix}.secondary"), paths.get(f"{prefix}.feedback")
        return Stage(
            start,
            paths.get(f"{prefix}.primary", before.primary) * change.primary_gain,
            (before.secondary if secondary is None else np.r_[delay, secondary]) * change.secondary_gain,
            before.feedback if feedback is None else echo_path(f"{prefix}.feedback", np.r_[delay, feedback]),
            before.noise_gain * change.noise_gain,
        )

    stages = [after(Stage(0, _NO_PATH, _NO_PATH, _NO_PATH), "plant", 0, schema.Change(at_seconds=1))]
    for k, change in enumerate(plant.changes):
        start = round(change.at_seconds * design.sample_rate)
        if not stages[-1].start < start < samples:
            raise InputError(
                f"plant.changes[{k}].at_seconds = {change.at_seconds:g} should lie after "
                f"{stages[-1].start / design.sample_rate:g} s and before the run ends at "
                f"{samples / design.sample_rate:g} s. List the changes in order, or lengthen the run."
            )
        stages.append(after(stages[-1], f"plant.changes[{k}]", start, change))
    return tuple(stages)
