"""Measuring a rig through a device's own converters, and writing what was found into a design."""

import io
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from fxhekm import Design
from fxhekm.internals import PathFit, check_destination, fir, peak, save_design
from fxhekm.support import DeviceError, Floats, InputError, check_unedited, write_generated
from fxhekm_hil.device.device import Device
from fxhekm_hil.measuring.path_fits import LENGTHS, Take, fit_loudspeaker, fit_primary
from fxhekm_hil.wire.protocol import FULL_SCALE

LEAST_SAMPLES = 1024
LADDER = (1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4)  # of full scale
LOUD_ENOUGH = 0.7  # at either microphone: a longer probe has higher peaks
NOISE_ON = "Switch the noise source on."
NOISE_OFF = "Switch the noise source off if you can. The loudspeaker will hiss: protect your ears."


@dataclass(frozen=True, eq=False)
class Identification:
    """Paths are in the units of the design that was given. Each has `taps`, and its `fit_db` on held-out data."""

    primary: PathFit
    secondary: PathFit
    feedback: PathFit | None
    level: float  # of the probe, with full scale at 1
    design: Design = field(repr=False)  # the one that was given, on the measured paths and the recorded noise

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the design, and its noise beside it as NAME-noise.wav."""
        path = Path(path)
        check_output(self.design, path, force=force)
        noise, sound = np.array(self.design.values["noise"]["reference"]), io.BytesIO()
        stored = np.round(noise / peak(noise) * (FULL_SCALE - 1)).astype(np.int16)
        soundfile.write(sound, stored, round(self.design.sample_rate), format="WAV")
        write_generated(path.parent, {_noise_name(path): sound.getvalue()}, force=True)
        design = self.design.with_values({"noise.reference": _noise_name(path), "noise.peak": _short(peak(noise))})
        beside = Design(design.tables, design.values, path.parent.resolve(), design.label, design.text)
        comments = {f"plant.{name}": f"measured, to {fit.fit_db:.1f} dB" for name, fit in self._paths.items()}
        save_design(beside, path, comments, force=True)

    def summary(self) -> dict[str, Any]:
        """The figures, as `identify --json` prints them."""
        paths = {
            name: {"taps": len(fit.taps), "fit_db": fit.fit_db, "peak_index": int(np.argmax(np.abs(fit.taps)))}
            for name, fit in self._paths.items()
        }
        return {"passed": True, "level": self.level, "feedback": None} | paths

    @property
    def _paths(self) -> dict[str, PathFit]:
        return {name: fit for name in ("primary", "secondary", "feedback") if (fit := getattr(self, name))}


def check_output(design: Design, path: Path, *, force: bool = False) -> None:
    """Refuse to lose a user's file. That includes the design's own, whose plant would be replaced."""
    if not force:
        check_unedited(path.parent, [path.name, _noise_name(path)])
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
    """Record the noise, then play a probe, each for `seconds` or until the device's memory is full.

    `ask` gets a sentence whenever the noise source should be switched, and returns once it has been. A simulated
    plant's source is switched by itself. A measurement that cannot be trusted raises `DeviceError` with its cause.
    """
    count = _length(device, seconds)
    if not math.isfinite(least_fit_db):
        raise InputError(f"The least fit should be a number of dB, but is {least_fit_db}.")
    levels = _levels(device, level)
    advance, wiring = progress or (lambda _: None), device.wiring

    def switch(noise_on: bool) -> None:
        if wiring:
            wiring.noise_on = noise_on
        elif ask:
            ask(NOISE_ON if noise_on else NOISE_OFF)

    try:
        switch(noise_on=True)
        # A simulated noise repeats, and a repeat would not be held out.
        fresh = max(min(count, wiring.setup.scenario.samples), LEAST_SAMPLES) if wiring else count
        noise = Take.of(_take(device, fresh, 0, lambda part: advance(part / 2)))
        primary = fit_primary(noise, 2.0 ** (1 - device.info.adc_bits))
        switch(noise_on=False)
        level = _loudest_safe(device, levels)
        probe = Take.of(_take(device, count, level, lambda part: advance((1 + part) / 2)))
    finally:
        if wiring:
            wiring.noise_on = True
    most_taps = device.setup.design.tables.controller.secondary_taps or LENGTHS[-1]
    secondary, feedback = fit_loudspeaker(probe, primary.taps, least_fit_db, most_taps)
    return _in_design_units(device, noise, (primary, secondary, feedback), level)


def _length(device: Device, seconds: float) -> int:
    device.need("probe")
    device.need("capture")
    info, rate = device.info, device.setup.design.sample_rate
    if round(rate) != info.sample_rate:
        raise DeviceError(
            f"{device} samples at {info.sample_rate} Hz, and the design at {rate:g} Hz. Program it with `fxhekm flash`."
        )
    if info.capture_samples < LEAST_SAMPLES:
        raise DeviceError(f"{device} has too little spare RAM to record. Flash a design with fewer taps to measure.")
    if not LEAST_SAMPLES <= seconds * rate < math.inf:
        raise InputError(f"{seconds:g} s is no length to measure for. Give at least {LEAST_SAMPLES / rate:.3g} s.")
    return min(round(seconds * rate), info.capture_samples)


def _levels(device: Device, level: float | None) -> list[float]:
    """Those that may be tried, in whole steps of the DAC so that the probe is exactly what was captured."""
    held = device.settings().params["output_limit"] if "read" in device.info.capabilities else device.info.output_limit
    limit, steps = min(held, FULL_SCALE - 1) / FULL_SCALE, 2 ** (device.info.dac_bits - 1)
    if level is not None and not 1 / steps <= level <= limit:
        raise InputError(
            f"The level should be from {1 / steps:.2g} to the device's output limit, {limit:.4g} of full scale, "
            f"but is {level:g}."
        )
    return sorted({math.floor(min(each, limit) * steps) / steps for each in (LADDER if level is None else [level])})


def _loudest_safe(device: Device, levels: list[float]) -> float:
    """Climb in short bursts, and stop below the first that brings a microphone near clipping."""
    chosen = levels[0]
    for level in levels[1:]:
        microphones = _take(device, LEAST_SAMPLES, level, lambda _: None)[:, ::2]
        if np.abs(microphones / FULL_SCALE).max() > LOUD_ENOUGH:
            break
        chosen = level
    return chosen


def _take(device: Device, count: int, level: float, progress: Callable[[float], None]) -> NDArray[np.int16]:
    device.start("probe", count, capture=count, level=level)
    status = device.wait(lambda done: progress(done / count / 2))
    rows = device.captured(lambda done: progress((1 + done / count) / 2))
    if status.overruns or len(rows) != count:
        raise DeviceError(f"{device} cannot keep up with its converters at this rate. Lower sample_rate.")
    return rows


def _in_design_units(
    device: Device, noise: Take, fits: tuple[PathFit, PathFit, PathFit | None], level: float
) -> Identification:
    """Full scale keeps the meaning that it has in the design, and with it every level and limit stated there."""
    setup, info = device.setup, device.info
    ranges, controller = setup.controller.ranges, setup.design.tables.controller

    def scaled(fit: PathFit, gain: float) -> PathFit:
        return PathFit(np.array([_short(tap) for tap in fit.taps * gain]), fit.fit_db)

    primary = scaled(fits[0], ranges.error / ranges.reference)
    secondary = scaled(fits[1], ranges.error / ranges.output)
    feedback = fits[2] and scaled(fits[2], ranges.reference / ranges.output)
    plant = {
        "primary": primary.taps,
        "secondary": secondary.taps,
        "feedback": feedback and feedback.taps,
        "converters": {
            "adc_bits": info.adc_bits,
            "dac_bits": info.dac_bits,
            **{f"{name}_range": float(value) for name, value in vars(ranges).items()},
            "reference_offset": _short(noise.offsets[0] * ranges.reference),
            "error_offset": _short(noise.offsets[1] * ranges.error),
        },
    }
    recorded = {
        "reference": noise.x * ranges.reference,
        "sensor_std": _short(_spread(noise.e - fir(fits[0].taps, noise.x)) * ranges.error),
        "seconds": setup.scenario.samples / setup.design.sample_rate,
    }
    outdated = ["secondary_estimate", "secondary_taps", "feedback_estimate", "whitening"]
    outdated += ["initial_weights"] * (controller.initial_weights not in ("zero", "wiener"))
    changes = {f"controller.{key}": None for key in outdated if key in setup.design.values.get("controller", {})}
    design = setup.design.with_values({"plant": plant, "noise": recorded, **changes})
    return Identification(primary, secondary, feedback, level, design)


def _spread(samples: Floats) -> float:
    """The standard deviation, from the median: the start of a capture, and any knock, lie far outside it."""
    return 1.4826 * float(np.median(np.abs(samples)))


def _short(value: float) -> float:
    return float(f"{value:.5g}")


def _noise_name(path: Path) -> str:
    return f"{path.stem}-noise.wav"
