"""A duct from physics: plane waves between a fan and an open end."""

import numpy as np

from fxhekm.designs.schema import Duct
from fxhekm.dsp.filters import energy_length
from fxhekm.plant.air import speed_of_sound
from fxhekm.plant.transducers import KEPT_ENERGY, Spectrum, cone_velocity
from fxhekm.support.arrays import Floats
from fxhekm.support.limits import MAX_PATH_TAPS

END_CORRECTION = 0.61  # radii by which an unflanged pipe seems longer than it is


def duct_paths(duct: Duct, sample_rate: float) -> dict[str, Floats]:
    """The secondary path and, with a reference microphone, the primary path and any feedback path."""
    hz = np.linspace(0, sample_rate / 2, 2 * MAX_PATH_TAPS + 1, dtype=np.float64)
    # The fan drives both microphones, and the primary path is their ratio. That has no filter in it, so fade it out
    # towards the Nyquist frequency to keep its fractional delay short.
    fade = np.cos(np.pi / 2 * np.clip(hz / sample_rate * 5 - 1.5, 0, 1)) ** 2
    drive = cone_velocity(hz, duct.resonance_hz, sample_rate)  # which a plane wave follows
    spectra = {"secondary": drive * pressure(duct, hz, duct.loudspeaker_m, duct.error_m)}
    if duct.reference_m is not None:
        spectra["primary"] = fade * pressure(duct, hz, 0, duct.error_m) / pressure(duct, hz, 0, duct.reference_m)
    if duct.reference_m is not None and duct.feedback:
        spectra["feedback"] = drive * pressure(duct, hz, duct.loudspeaker_m, duct.reference_m)
    responses = {name: np.fft.irfft(spectrum)[:MAX_PATH_TAPS] for name, spectrum in spectra.items()}
    return {name: taps[: energy_length(taps, KEPT_ENERGY)] for name, taps in responses.items()}


def pressure(duct: Duct, hz: Floats, source_m: float, microphone_m: float) -> Spectrum:
    """The sound at one place for a source at another, with every echo between the two ends summed."""
    wavenumber, radius = 2 * np.pi * hz / speed_of_sound(duct.temperature_c), duct.diameter_m / 2
    per_metre = 1j * wavenumber + duct.loss_db_per_m * np.log(10) / 20
    # An open end sends low frequencies back inverted, and radiates the high ones.
    outlet = -np.exp(-((wavenumber * radius) ** 2) / 2 - 2j * wavenumber * END_CORRECTION * radius)
    near, far = sorted((source_m, microphone_m))
    upstream = duct.fan_reflection * np.exp(-2 * per_metre * near)
    downstream = outlet * np.exp(-2 * per_metre * (duct.length_m - far))
    round_trip = duct.fan_reflection * outlet * np.exp(-2 * per_metre * duct.length_m)
    return np.asarray(np.exp(-per_metre * (far - near)) * (1 + upstream) * (1 + downstream) / (1 - round_trip))
