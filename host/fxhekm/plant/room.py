"""A room from physics: point sources in a box, whose walls mirror them."""

import itertools

import numpy as np
from scipy import fft

from fxhekm.designs.schema import Point, Room
from fxhekm.dsp.channels import plain
from fxhekm.dsp.filters import energy_length
from fxhekm.plant.air import speed_of_sound
from fxhekm.plant.transducers import KEPT_ENERGY, Spectrum, cone_acceleration
from fxhekm.support.arrays import Floats
from fxhekm.support.limits import MAX_PATH_TAPS

FAINTEST = 1e-3  # echoes that the walls have weakened to this are left out
MAX_BOUNCES = 16
HALF_WIDTH = 16  # taps of the windowed sinc that places an echo between two samples


def room_paths(room: Room, sample_rate: float) -> dict[str, Floats]:
    """The primary and secondary paths, with a gain of 1 at 1 m. Each reference is its source's own signal."""
    size = 2 * MAX_PATH_TAPS
    hz = np.arange(size // 2 + 1) * float(sample_rate) / size
    drive = cone_acceleration(hz, room.resonance_hz, sample_rate)  # which the pressure follows, in the open

    def matrix(sources: list[Point], response: Spectrum | float) -> Floats:
        echoes = [[_echoes(room, one, at, sample_rate, size) for one in sources] for at in room.error_m]
        taps = fft.irfft(fft.rfft(echoes) * response).transpose(2, 0, 1)[:MAX_PATH_TAPS]
        return plain(np.asarray(taps[: energy_length(taps, KEPT_ENERGY)].copy()))

    paths = {"secondary": matrix(room.loudspeaker_m, drive)}
    return paths | ({"primary": matrix(room.source_m, 1.0)} if room.source_m else {})


def _echoes(room: Room, source: Point, microphone: Point, sample_rate: float, size: int) -> Floats:
    """Each image of the source, as an impulse. What rings before time zero wraps round to the end."""
    bounces = min(int(np.log(FAINTEST) / np.log(max(room.reflection, FAINTEST / 2))), MAX_BOUNCES)
    cells = np.array(list(itertools.product(range(-bounces, bounces + 1), repeat=3)))
    cells = cells[np.abs(cells).sum(axis=1) <= bounces]
    images = cells * room.size_m + np.where(cells % 2, np.subtract(room.size_m, source), source)
    metres = np.linalg.norm(images - microphone, axis=1)
    delays = metres / speed_of_sound(room.temperature_c) * sample_rate
    gains = room.reflection ** np.abs(cells).sum(axis=1) / metres * (delays < MAX_PATH_TAPS)
    places = np.floor(delays).astype(int)[:, None] + np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1)
    offsets = places - delays[:, None]
    pulses = gains[:, None] * np.sinc(offsets) * np.cos(np.pi / 2 * offsets / HALF_WIDTH) ** 2
    return np.asarray(np.bincount(places.ravel() % size, pulses.ravel(), size), dtype=float)
