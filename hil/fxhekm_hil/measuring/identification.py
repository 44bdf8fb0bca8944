"""Measuring a rig through a device's own converters, and writing what was found into a design."""

import io
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.io import wavfile

from fxhekm import Design
from fxhekm.internals import PathFit, check_destination, columns, matrix, plain, save_design, summed
from fxhekm.support import DeviceError, Floats, InputError, check_unedited, write_generated
from fxhekm_hil.device.device import Device
from fxhekm_hil.measuring.coverage import Coverage, coverage_of
from fxhekm_hil.measuring.path_fits import (
    LENGTHS,
    Loudspeaker,
    check_loudspeakers,
    fit_loudspeaker,
    fit_primary,
    paths_of,
)
from fxhekm_hil.measuring.takes import Recorder, Take, joined

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NOISE_ON = "Switch the noise source on."
NOISE_OFF = "Switch the noise source off if you can. The loudspeaker will hiss: protect your ears."
GOOD_SECONDARY_DB = 30.0  # short of this, a probe that the device's memory cut short is repeated
LONGEST_FILLED = 2**20  # samples: a longer run repeats the recordings as it would any others, with a seam
RECORDINGS = {"reference": "noise", "error": "error"}  # each key of [noise], and the end of its file's name


@dataclass(frozen=True, eq=False)
class Identification:
    """Paths are in the units of the design that was given. Each has `taps`, and its `fit_db` on held-out data.

    With several channels, `taps` is (taps, outputs, inputs). The primary path is right only within `excited_hz`, so
    `design` holds the two recordings instead of it.
    """

    primary: PathFit | None  # None with no reference
    secondary: PathFit
    feedback: PathFit | None
    level: float  # of the probe, with full scale at 1
    design: Design = field(repr=False)  # the one that was given, on the measured paths and the recorded noise
    coverage: Coverage = field(repr=False)
    loudspeakers: tuple[Loudspeaker, ...] = field(repr=False)

    @property
    def excited_hz(self) -> tuple[tuple[float, float], ...]:
        """The bands in which the noise showed the primary path."""
        return self.coverage.excited_hz

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the design, and beside it the recordings: NAME-noise.wav of the references, and NAME-error.wav."""
        path = Path(path)
        check_output(self.design, path, force=force)
        files, names = {}, {}
        for key, recording in self.design.values["noise"].items():
            if key in RECORDINGS:
                sound, channels = io.BytesIO(), np.array(recording, np.float32).T
                wavfile.write(sound, round(self.design.sample_rate), channels)
                files[name := _beside(path, key)] = sound.getvalue()
                names[f"noise.{key}"] = name if channels.ndim == 1 else {"file": name, "channel": "all"}
        write_generated(path.parent, files, force=True)
        design = self.design.with_values(names)
        beside = Design(design.tables, design.values, path.parent.resolve(), design.label, design.text)
        fits = {name: fit for name, fit in self._paths.items() if name != "primary"}
        comments = {f"plant.{name}": f"measured, to {fit.fit_db:.1f} dB" for name, fit in fits.items()}
        save_design(beside, path, comments, force=True)

    def figure(self) -> "Figure":
        """The paths, their frequency responses, the noise and the coherence."""
        from fxhekm_hil.measuring.picture import draw

        return draw(self._paths, self.coverage, self.design.sample_rate)

    def summary(self) -> dict[str, Any]:
        """The figures, as `identify --json` prints them."""
        paths = {name: _figures(fit) for name, fit in self._paths.items()}
        loudspeakers = [_figures(one.secondary) | {"polarity": one.polarity} for one in self.loudspeakers]
        found = {"excited_hz": self.excited_hz, "loudspeakers": loudspeakers}
        return {"passed": True, "level": self.level, "primary": None, "feedback": None} | paths | found

    @property
    def _paths(self) -> dict[str, PathFit]:
        return {name: fit for name in ("primary", "secondary", "feedback") if (fit := getattr(self, name))}


def check_output(design: Design, path: Path, *, force: bool = False) -> None:
    """Refuse to lose a user's file. That includes the design's own, whose plant would be replaced."""
    if not force:
        check_unedited(path.parent, [path.name, *(_beside(path, key) for key in RECORDINGS)])
    check_destination(design, path, force=force)


def identify(
    device: Device,
    *,
    seconds: float = 5.0,
    level: float | None = None,
    least_fit_db: float = 10.0,
    ask: Callable[[str], object] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Identification:
    """Record the noise, then play a probe through each loudspeaker in turn, each for about `seconds`.

    `ask` gets a sentence whenever the noise source should be switched, and returns once it has been. A simulated
    plant's source is switched by itself. A measurement that cannot be trusted raises `DeviceError` with its cause.
    """
    _check_device(device)
    recorder = Recorder(device, seconds)
    if not math.isfinite(least_fit_db):
        raise InputError(f"The least fit should be a number of dB, but is {least_fit_db}.")
    levels, info, wiring = recorder.levels(level), device.info, device.wiring
    step, controller = 2.0 ** (1 - info.adc_bits), device.setup.design.tables.controller
    most_taps = min((controller.secondary_taps or LENGTHS[-1]) * device.setup.controller.decimation, LENGTHS[-1])

    def stage(number: int) -> Callable[[float], None]:
        return lambda part: progress((number + part) / (1 + info.channels[2])) if progress else None

    def switch(noise_on: bool) -> None:
        if wiring:
            wiring.noise_on = noise_on
        elif ask:
            ask(NOISE_ON if noise_on else NOISE_OFF)

    try:
        switch(noise_on=True)
        noise = recorder.noise(stage(0))
        primary = fit_primary(noise[0], step, needed=info.structure == "feedforward")
        switch(noise_on=False)
        level = recorder.loudest_safe(levels)
        found = [_probe(recorder, k, level, primary, most_taps, stage(1 + k)) for k in range(info.channels[2])]
    finally:
        if wiring:
            wiring.noise_on, wiring.start_at = True, 0
    check_loudspeakers(found, least_fit_db, most_taps)
    known = primary.taps if primary else None
    recording = partial(joined, noise, known, info.sample_rate)
    ranges = device.setup.controller.ranges  # full scale keeps its meaning, and with it every level and limit
    secondary, feedback = paths_of(found, noise[0])
    secondary = _scaled(secondary, ranges.error / ranges.output)
    feedback = feedback and _scaled(feedback, ranges.reference / ranges.output)
    design = _measured_design(
        device, secondary, feedback, noise[0], recording(min(device.setup.scenario.samples, LONGEST_FILLED))
    )
    coverage = coverage_of(*recording(), known, found, info.sample_rate, step)
    primary = primary and _scaled(primary, ranges.error / ranges.reference)
    return Identification(primary, secondary, feedback, level, design, coverage, tuple(found))


def _check_device(device: Device) -> None:
    """It may run any design that samples as this one does."""
    info, scenario = device.info, device.setup.scenario
    if round(scenario.sample_rate) != info.sample_rate:
        rates = f"samples at {info.sample_rate} Hz, and the design at {scenario.sample_rate:g} Hz"
        raise DeviceError(f"{device} {rates}. {device.board.reprogram}.")
    device.check_channels()


def _probe(
    recorder: Recorder, number: int, level: float, primary: PathFit | None, most: int, progress: Callable[[float], None]
) -> Loudspeaker:
    """Each doubling of the takes must gain something, as it does against noise but not against distortion."""
    captures = [recorder.rows(recorder.samples, level, number, progress)]
    found, before = fit_loudspeaker(recorder.take(captures), number, primary, most), -math.inf
    while before + 1 < found.secondary.fit_db < GOOD_SECONDARY_DB and 2 * len(captures) <= recorder.takes:
        captures += [recorder.rows(recorder.samples, level, number, lambda _: None) for _ in captures]
        found, before = fit_loudspeaker(recorder.take(captures), number, primary, most), found.secondary.fit_db
    return found


def _measured_design(
    device: Device, secondary: PathFit, feedback: PathFit | None, noise: Take, recordings: tuple[Floats, Floats]
) -> Design:
    setup, info = device.setup, device.info
    ranges, controller = setup.controller.ranges, setup.design.tables.controller
    offsets = (max(part, key=abs, default=0.0) for part in np.split(noise.offsets, [noise.x.shape[1]]))
    converters = {
        "adc_bits": info.adc_bits,
        "dac_bits": info.dac_bits,
        **{f"{name}_range": float(value) for name, value in vars(ranges).items()},
        "reference_offset": _short(next(offsets) * ranges.reference),
        "error_offset": _short(next(offsets) * ranges.error),
        "included_delay_samples": device.board.delay_samples or None,
    }
    plant = {"secondary": _rows(secondary), "feedback": feedback and _rows(feedback), "converters": converters}
    recorded = {
        key: plain(columns(signal) * getattr(ranges, key)).T
        for key, signal in zip(RECORDINGS, recordings, strict=True)
        if signal.size
    }
    seconds = setup.scenario.samples / setup.design.sample_rate
    outdated = ["secondary_estimate", "secondary_taps", "feedback_estimate", "whitening", "effort_shape"]
    outdated += ["initial_weights"] * (controller.initial_weights not in ("zero", "wiener"))
    changes: dict[str, Any] = {
        f"controller.{key}": None for key in outdated if key in setup.design.values.get("controller", {})
    }
    changes |= device.measured_values(secondary.taps)
    return setup.design.with_values({"plant": plant, "noise": recorded | {"seconds": seconds}, **changes})


def _scaled(fit: PathFit, gain: float) -> PathFit:
    return PathFit(plain(np.vectorize(_short)(fit.taps * gain)), fit.fit_db)


def _rows(fit: PathFit) -> Floats:
    """As a design file has them: a row for each microphone, and a column for each loudspeaker."""
    return fit.taps if fit.taps.ndim == 1 else matrix(fit.taps).transpose(1, 2, 0)


def _figures(fit: PathFit) -> dict[str, Any]:
    return {"taps": len(fit.taps), "fit_db": fit.fit_db, "peak_index": int(np.argmax(summed(np.square(fit.taps))))}


def _short(value: float) -> float:
    return float(f"{value:.5g}")


def _beside(path: Path, key: str) -> str:
    return f"{path.stem}-{RECORDINGS[key]}.wav"
