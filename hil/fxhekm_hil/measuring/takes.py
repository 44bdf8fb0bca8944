"""Recording the noise and the probe through a device. Full scale is 1 throughout."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.signal import correlate

from fxhekm.internals import columns, fir
from fxhekm.support import DeviceError, Floats, InputError
from fxhekm_hil.device.device import Device
from fxhekm_hil.wire.protocol import FULL_SCALE

LEAST_SAMPLES = 1024
MOST_TAKES = 16
LADDER = (1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4)  # of full scale
BURST_SECONDS = 0.2  # outlasts a sound card's round trip
LOUD_ENOUGH = 0.7  # at any microphone: a longer probe has higher peaks
RAIL = 63 / 64  # as the firmware counts clipping
SETTLING_SECONDS = FADE_SECONDS = 0.25


@dataclass(frozen=True, eq=False)
class Take:
    """One capture, without its offsets. Each signal is (samples, channels), even of one channel."""

    x: Floats
    y: Floats
    e: Floats
    offsets: Floats  # of the references and then the error microphones
    clipped: Floats  # fractions of their samples

    @property
    def microphones(self) -> dict[str, Floats]:
        """The references and then the error microphones, by the name that messages give each."""
        return {
            channel_name(f"{kind} microphone", number, signals.shape[1]): signal
            for kind, signals in (("reference", self.x), ("error", self.e))
            for number, signal in enumerate(signals.T)
        }


def channel_name(kind: str, number: int, count: int) -> str:
    """Channels are counted from 1, and an only one not at all."""
    return f"the {kind}" if count == 1 else f"{kind} {number + 1}"


class Recorder:
    """Takes of a length that the device's memory holds, of which `takes` make up the time asked for."""

    def __init__(self, device: Device, seconds: float) -> None:
        device.need("probe")
        device.need("capture")
        self.device, self.rate, room = device, device.info.sample_rate, device.info.capture_samples
        if room < LEAST_SAMPLES:
            raise DeviceError(f"{device} has too little spare RAM to record. Give it a design with fewer taps.")
        if not LEAST_SAMPLES <= seconds * self.rate < math.inf:
            least = LEAST_SAMPLES / self.rate
            raise InputError(f"{seconds:g} s is no length to measure for. Give at least {least:.3g} s.")
        self.samples = min(round(seconds * self.rate), room)
        self.takes = min(round(seconds * self.rate / self.samples), MOST_TAKES)
        self._elapsed = 0

    def noise(self, progress: Callable[[float], None]) -> list[Take]:
        """With the loudspeakers silent, and without the start of each take, where the noise may not have settled."""
        count, takes = self.samples, self.takes
        if self.device.wiring:  # a simulated noise repeats, and a repeat would not be held out
            fresh = max(self.device.wiring.setup.scenario.samples, LEAST_SAMPLES)
            count, takes = min(count, fresh), min(takes, max(fresh // count, 1))
        settled, found = min(round(SETTLING_SECONDS * self.rate), count // 10), list[Take]()
        for _ in range(takes):
            rows = self.rows(count, 0, 0, lambda part: progress((len(found) + part) / takes))
            found.append(self.take([rows[settled:]]))
        return found

    def levels(self, level: float | None) -> list[float]:
        """Those that may be tried, in whole steps of the DAC so that the probe is exactly what was captured."""
        info = self.device.info
        held = self.device.settings().params["output_limit"] if "read" in info.capabilities else info.output_limit
        limit, steps = min(held, FULL_SCALE - 1) / FULL_SCALE, 2 ** (info.dac_bits - 1)
        if level is not None and not 1 / steps <= level <= limit:
            raise InputError(
                f"The level should be from {1 / steps:.2g} to the device's output limit, {limit:.4g} of full scale, "
                f"but is {level:g}."
            )
        return sorted({math.floor(min(each, limit) * steps) / steps for each in (LADDER if level is None else [level])})

    def loudest_safe(self, levels: Sequence[float]) -> float:
        """Climb in short bursts, and stop below the first that brings a microphone near clipping."""
        chosen, count = levels[0], min(max(round(BURST_SECONDS * self.rate), LEAST_SAMPLES), self.samples)
        for level in levels[1:]:
            for loudspeaker in range(self.device.info.channels[2]):
                x, _, e = self.device.split(self.rows(count, level, loudspeaker, lambda _: None) / FULL_SCALE)
                if np.abs(np.column_stack([x, e])).max() > LOUD_ENOUGH:
                    return chosen
            chosen = level
        return chosen

    def rows(self, count: int, level: float, loudspeaker: int, progress: Callable[[float], None]) -> NDArray[np.int16]:
        """One capture. The probe is the same every time."""
        device = self.device
        if device.wiring:
            device.wiring.start_at, self._elapsed = self._elapsed, self._elapsed + count
        device.start("probe", count, capture=count, level=level, loudspeaker=loudspeaker)
        status = device.wait(lambda done: progress(done / count / 2))
        rows = device.captured(lambda done: progress((1 + done / count) / 2))
        if status.overruns or len(rows) != count:
            raise DeviceError(f"{device} cannot keep up with its converters at this rate. Lower sample_rate.")
        return rows

    def take(self, captures: Sequence[NDArray[np.int16]]) -> Take:
        """The mean of captures of one probe."""
        rows = np.array(captures) / FULL_SCALE
        x, y, e = map(columns, self.device.split(rows.mean(axis=0)))
        heard = np.r_[: x.shape[1], -e.shape[1] : 0]
        offsets, clipped = rows.mean(axis=(0, 1))[heard], np.mean(np.abs(rows) > RAIL, axis=(0, 1))[heard]
        return Take(x - x.mean(axis=0), y - y.mean(axis=0), e - e.mean(axis=0), offsets, clipped)


def joined(takes: Sequence[Take], primary: Floats | None, sample_rate: float, least: int = 0) -> tuple[Floats, Floats]:
    """One recording of the references and the error microphones. Takes repeat until it has `least` samples.

    Across a join the error microphones must still hear what the references heard, or no filter could cancel them there.
    So only what the primary path leaves unexplained is faded from take to take, and the rest is made again.
    """

    def explained(x: Floats) -> Floats | float:
        return 0.0 if primary is None else columns(fir(primary, x))

    count, references = takes[0].x.shape
    lead, fade = 0 if primary is None else len(primary), min(round(FADE_SECONDS * sample_rate), count // 8)
    pieces = [np.column_stack([take.x, take.e - explained(take.x)]) for take in takes]
    whole, used = pieces[0], 1
    while used < len(pieces) or len(whole) < least:
        whole, used = _faded_into(whole, pieces[used % len(pieces)][lead:], fade), used + 1
    x = whole[:, :references]
    return x, whole[:, references:] + explained(x)


def _faded_into(earlier: Floats, later: Floats, fade: int) -> Floats:
    """`later` joins in where its tones are most nearly in step, and the level stays even."""
    end = earlier[-fade:]
    start = int(np.argmax(correlate(later[: 2 * fade], end, "valid")))
    beginning = later[start : start + fade]
    likeness = max(np.sum(end * beginning) / np.sqrt(np.sum(end**2) * np.sum(beginning**2) + 1e-300), 0)
    rising = np.sin(np.linspace(0, np.pi / 2, fade))[:, None] ** 2
    level = np.sqrt(1 - 2 * (1 - likeness) * rising * (1 - rising))
    return np.concatenate([earlier[:-fade], (end * (1 - rising) + beginning * rising) / level, later[start + fade :]])
