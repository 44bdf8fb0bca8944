"""The plant as time passes: its changes, sudden or ramped, and its variants."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from fxhekm.designs.design import Design
from fxhekm.designs.schema import PATHS, Alteration, Change, Converters
from fxhekm.dsp.channels import matrix, padded, plain
from fxhekm.plant.air import warmed
from fxhekm.plant.models import modelled_paths
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError

log = logging.getLogger(__name__)

RAMP_STEP_SECONDS = 0.005
MAX_RAMP_STEPS = 1024
MAX_RAMP_TAPS = 2**24  # in all the steps of one ramp
# Paths are worked out at temperatures this far apart, and blended in between.
KNOT_KELVIN, MAX_KNOTS = 0.5, 64
_NO_PATH = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Stage:
    """The plant from sample `start` on. The loudspeakers' two paths include the converters' delay.

    Each is (taps,), or (taps, outputs, inputs). An absent one is empty.
    """

    start: int
    primary: Floats
    secondary: Floats
    feedback: Floats  # from a delay of one sample on: the reference is sampled before the output is known
    noise_gain: float = 1.0
    error_gain: float = 1.0  # multiplies noise.error, which has no primary path to change


@dataclass(frozen=True)
class Event:
    """One of the design's changes. It is complete at sample `end`, which is `start` unless it ramps."""

    start: int
    end: int
    what: str


@dataclass(frozen=True, eq=False)
class _Path:
    taps: Floats
    celsius: float
    elsewhere: Callable[[float], Floats]  # the path at another temperature, before `gain`
    gain: float | Floats = 1.0

    def at(self, celsius: float) -> Floats:
        return self.taps if celsius == self.celsius else _scaled(self.elsewhere(celsius), self.gain)


@dataclass(frozen=True, eq=False)
class _Plant:
    paths: Mapping[str, _Path]
    celsius: float
    delay: int
    noise_gain: float = 1.0
    error_gain: float = 1.0

    def stage(self, start: int, celsius: float | None = None) -> Stage:
        found = {name: path.at(self.celsius if celsius is None else celsius) for name, path in self.paths.items()}
        feedback = self._delayed(found["feedback"])[1:] if "feedback" in found else _NO_PATH
        secondary = self._delayed(found["secondary"])
        return Stage(start, found.get("primary", _NO_PATH), secondary, feedback, self.noise_gain, self.error_gain)

    def _delayed(self, taps: Floats) -> Floats:
        return padded(taps, self.delay) if self.delay >= 0 else taps[-self.delay :]


def echo_path(key: str, taps: Floats) -> Floats:
    """A loudspeaker-to-reference path without its tap at zero delay, which no sampled system has."""
    if len(taps) and np.sum(taps[0] ** 2) > 0.01 * np.sum(taps**2):
        log.warning("%s starts at zero delay, which is ignored. Add the delay of the converters and the air.", key)
    return taps[1:]


def course_of(
    design: Design, paths: Mapping[str, Floats], samples: int
) -> tuple[tuple[Stage, ...], tuple[Event, ...], dict[str, Stage]]:
    """The stages of a run, the changes that they come from, and the variants. `paths` are by key."""
    table, rate = design.tables.plant, design.sample_rate
    first = plant = _first(design, paths)
    stages, events = [first.stage(0)], list[Event]()
    for k, change in enumerate(table.changes):
        start, busy = round(change.at_seconds * rate), events[-1].end if events else 0
        if not max(stages[-1].start + 1, busy) <= start < samples:
            raise InputError(
                f"plant.changes[{k}].at_seconds = {change.at_seconds:g} should lie after {busy / rate:g} s and before "
                f"the run ends at {samples / rate:g} s. List the changes in order, or lengthen the run."
            )
        events.append(Event(start, start + round(change.ramp_seconds * rate), _described(change)))
        before, plant = plant, _altered(plant, f"plant.changes[{k}]", change, paths)
        stages += [stage for stage in _ramp(before, plant, events[-1], rate) if stage.start < samples]
    variants = {
        variant.name or f"variant {k + 1}": _altered(first, f"plant.variants[{k}]", variant, paths).stage(0)
        for k, variant in enumerate(table.variants)
    }
    return tuple(stages), tuple(events), variants


def _first(design: Design, paths: Mapping[str, Floats]) -> _Plant:
    table = design.tables.plant
    celsius = (table.model or table).temperature_c

    @cache
    def modelled(celsius: float) -> dict[str, Floats]:
        assert table.model
        return modelled_paths(table.model.model_copy(update={"temperature_c": celsius}), design.sample_rate)

    def one(name: str, celsius: float) -> Floats:
        return modelled(celsius)[name]

    bare = _Plant({}, celsius, _converter_delay(design))
    plant = _altered(bare, "plant", Alteration(), paths)
    models = {
        name: replace(path, elsewhere=partial(one, name))
        for name, path in plant.paths.items()
        if getattr(table, name) is None
    }
    return replace(plant, paths={**plant.paths, **models})


def _converter_delay(design: Design) -> int:
    """In samples, on top of what the paths hold: the converters' own, and that of a board that works in blocks."""
    converters, board = design.tables.plant.converters or Converters(), design.tables.target.description
    if board.kind == "audio":  # the sound card that measured the paths is the one that runs
        return converters.delay_samples
    return converters.delay_samples + board.delay_samples - converters.included_delay_samples


def _altered(plant: _Plant, prefix: str, change: Alteration, paths: Mapping[str, Floats]) -> _Plant:
    celsius = plant.celsius if change.temperature_c is None else change.temperature_c
    found = dict(plant.paths)
    for name in PATHS:
        if (taps := paths.get(key := f"{prefix}.{name}")) is not None:
            found[name] = _Path(taps, celsius, partial(warmed, taps, celsius))
            if name != "primary" and np.sum(taps[: max(-plant.delay, 0)] ** 2) > 0.01 * np.sum(taps**2):
                raise InputError(
                    f"{key} arrives in less than the {-plant.delay} samples that are to be taken off it. "
                    "Lower plant.converters.included_delay_samples."
                )
            if name == "feedback" and plant.delay <= 0:
                echo_path(key, taps[-plant.delay :])
        if path := found.get(name):
            gain = _gain(f"{key}_gain", getattr(change, f"{name}_gain"), path.taps)
            found[name] = replace(path, taps=_scaled(path.taps, gain), gain=path.gain * gain)
    error_gain = plant.error_gain * (1.0 if "primary" in found else float(np.mean(change.primary_gain)))
    return _Plant(found, celsius, plant.delay, plant.noise_gain * change.noise_gain, error_gain)


def _gain(key: str, gain: float | list[list[float]], taps: Floats) -> float | Floats:
    if not isinstance(gain, list):
        return gain
    rows, columns = matrix(taps).shape[1:]
    if [len(row) for row in gain] != [columns] * rows:
        raise InputError(f"{key} should be one number or, like its path, {rows} rows of {columns}. Correct it.")
    return np.array(gain)


def _scaled(taps: Floats, gain: float | Floats) -> Floats:
    return plain(matrix(taps) * gain)


def _ramp(before: _Plant, after: _Plant, event: Event, rate: float) -> list[Stage]:
    """Equal steps from the one to the other. Gains and replaced paths cross-fade while the temperature moves."""
    last, length = after.stage(event.start), event.end - event.start
    size = last.primary.size + last.secondary.size + last.feedback.size
    steps = min(math.ceil(length / rate / RAMP_STEP_SECONDS), length, MAX_RAMP_STEPS, max(MAX_RAMP_TAPS // size, 8))
    if steps < 2:
        return [last]
    knots = min(math.ceil(abs(after.celsius - before.celsius) / KNOT_KELVIN), MAX_KNOTS, steps) or 1

    @cache
    def knot(number: int) -> Stage:
        celsius = before.celsius + (after.celsius - before.celsius) * number / knots
        return _blend(before.stage(0, celsius), after.stage(0, celsius), number / knots, 0)

    stages = []
    for step in range(1, steps):
        below, part = divmod(step * knots, steps)
        stages.append(_blend(knot(below), knot(below + 1), part / steps, event.start + (step - 1) * length // steps))
    return [*stages, replace(last, start=event.start + (steps - 1) * length // steps)]


def _blend(one: Stage, other: Stage, share: float, start: int) -> Stage:
    def path(a: Floats, b: Floats) -> Floats:
        mixed = np.zeros_like(max(a, b, key=len))
        for taps, weight in ((a, 1 - share), (b, share)):
            if len(taps):
                mixed[: len(taps)] += weight * taps
        return mixed

    return Stage(
        start,
        path(one.primary, other.primary),
        path(one.secondary, other.secondary),
        path(one.feedback, other.feedback),
        one.noise_gain + share * (other.noise_gain - one.noise_gain),
        one.error_gain + share * (other.error_gain - one.error_gain),
    )


def _described(change: Change) -> str:
    parts = [f"another {name} path" for name in PATHS if getattr(change, name) is not None]
    for name in (*PATHS, "noise"):
        if (gain := getattr(change, f"{name}_gain")) != 1:
            parts.append(f"{name} × {gain if isinstance(gain, list) else format(gain, 'g')}")
    if change.temperature_c is not None:
        parts.append(f"air at {change.temperature_c:g} °C")
    return ", ".join(parts) or "no change"
