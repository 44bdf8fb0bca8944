"""Watching a device in live mode, and recording what it hears in bounded memory."""

import math
import os
import time
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fxhekm.support import MAX_SAMPLES, DeviceError, Floats, InputError, replacing
from fxhekm_hil.device import settings
from fxhekm_hil.device.device import Device
from fxhekm_hil.watching.spectrum import Spectrum, glimpse_samples, spectrum_of
from fxhekm_hil.wire.protocol import FULL_SCALE, Status, split

FORMAT = 1
INTERVAL_S = 0.25
QUIETEST_DB = -120.0
PAUSE_S = 0.005
PATH_AGE_S = 5.0  # tracking also moves the paths a little at a time


@dataclass(frozen=True)
class Reading:
    """Levels are rms without the offset, in dB of full scale. They and `gate_rate` cover the time since the last."""

    seconds: float  # of the device's samples, since the watch began
    error_db: float
    reference_db: float | None  # these two are from a glimpse of the interval; None without a capture
    output_db: float | None
    gate_rate: float
    status: Status
    spectrum: Spectrum | None = None  # of the last whole glimpse

    @property
    def reduction_db(self) -> float | None:
        """In that glimpse. It is only as right as the device's estimate of the secondary path."""
        return self.spectrum.reduction_db if self.spectrum else None

    def summary(self) -> dict[str, object]:
        """The figures, as `monitor --json` prints them."""
        nested = {"status": self.status.summary(), "spectrum": self.spectrum and vars(self.spectrum)}
        return vars(self) | nested | {"reduction_db": self.reduction_db}


class Recording:
    """Keeps the first `seconds` worth of samples that arrive. Where the link is too slow they come in bursts."""

    def __init__(self, seconds: float, sample_rate: float) -> None:
        if not 1 <= seconds * sample_rate <= MAX_SAMPLES:
            raise InputError(
                f"A recording should last from one sample to {MAX_SAMPLES // sample_rate:g} s, not {seconds:g} s."
            )
        self.sample_rate, self.samples, self.gaps = sample_rate, 0, 0
        self.channels = (1, 1, 1)  # as in `DeviceInfo`; `monitor` sets it
        self._numbers = np.zeros(round(seconds * sample_rate), np.int64)
        self._rows = np.zeros((0, 3), np.int16)

    @property
    def room(self) -> int:
        """Samples that it will still take."""
        return len(self._numbers) - self.samples

    def add(self, first: int, rows: NDArray[np.int16]) -> None:
        """Take rows of x, y and e that begin at the device's sample number `first`."""
        at, count = self.samples, min(len(rows), self.room)
        if not at:
            self._rows = np.zeros((len(self._numbers), rows.shape[1]), np.int16)
        self.gaps += bool(at and count and first != self._numbers[at - 1] + 1)
        self._rows[at : at + count], self._numbers[at : at + count] = rows[:count], np.arange(first, first + count)
        self.samples += count

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz file: `x`, `y` and `e` with full scale at 1, each `sample`'s number, and `sample_rate`."""
        x, y, e = split(self._rows[: self.samples] / np.float32(FULL_SCALE), self.channels)
        numbers = self._numbers[: self.samples]
        with replacing(Path(path)) as scratch, scratch.open("wb") as file:
            np.savez(file, format=FORMAT, sample_rate=self.sample_rate, sample=numbers, x=x, y=y, e=e)


def monitor(
    device: Device, seconds: float | None = None, *, start: bool = False, recording: Recording | None = None
) -> Generator[Reading, None, None]:
    """Yield a few readings a second, for `seconds` of the device's time, or until it stops.

    A device that is in live mode is not disturbed. With `start`, any other is started, and stopped afterwards.
    """
    if seconds is not None and not 1 <= seconds * device.info.sample_rate < 2**32:
        raise InputError(f"{seconds:g} s is no time to watch for. Leave it out to watch until interrupted.")
    count = round(seconds * device.info.sample_rate) if seconds else 0
    if recording:
        device.need("capture")
        recording.channels = device.info.channels
    status = device.status()
    starting = status.mode != "live"
    if starting and not start:
        device.need("live")
        raise DeviceError(f"{device} is not in live mode ({status.mode}). Pass --start to start it.")
    tap = _Tap(device, recording)
    before, first = (None, 0) if starting else (status, status.samples)
    try:
        if starting:
            device.start("live", count, capture=recording.room if recording else 0)
            tap.open = recording is not None
        tap.know_path()
        while True:
            rows, status = tap.listen(time.monotonic() + INTERVAL_S), device.status()
            over = status.mode != "live" or 0 < count <= status.samples - first
            if over:
                tap.drain(status.samples)
            seconds = (status.samples - first) / device.info.sample_rate
            yield _reading(status, before, device.split(rows), seconds, tap.spectrum)
            if over:
                return
            drifts = "track" in device.info.capabilities and time.monotonic() > tap.known_at + PATH_AGE_S
            if drifts or (before and status.relearnt != before.relearnt) or device.setup is not tap.setup:
                tap.know_path()
            before = status
    finally:
        if starting:
            with suppress(DeviceError):
                device.stop()


class _Tap:
    """The device's capture: unbroken for as long as a recording wants it, and otherwise one glimpse an interval."""

    def __init__(self, device: Device, recording: Recording | None) -> None:
        self.open = False
        self._device, self._recording, self._next = device, recording, 0
        self.setup, self.known_at = device.setup, 0.0
        self.spectrum: Spectrum | None = None
        self._none = np.zeros((0, sum(device.info.channels)), np.int16)
        self._unbroken, self._secondary, self._glimpse = self._none, np.zeros(1), 0

    def know_path(self) -> None:
        """Read the secondary path that the device goes by."""
        device = self._device
        self.setup, self.known_at = device.setup, time.monotonic()
        if "capture" in device.info.capabilities:
            core = settings.learnt(device) if "read" in device.info.capabilities else device.setup.core
            known = not core.params["decimation"] or core.channels == device.setup.core.channels
            self._secondary = settings.air_paths(device.setup, core)[0] if known else np.zeros(0)
            self._glimpse = glimpse_samples(device.info.sample_rate, len(self._secondary), device.info.capture_samples)

    def listen(self, until: float) -> NDArray[np.int16]:
        blocks, fresh = [self._none], False
        while "capture" in self._device.info.capabilities and time.monotonic() < until:
            if not self.open:
                wanted = self._recording.room if self._recording else 0
                if len(blocks) > 1 and not (wanted and len(blocks[-1])):
                    break
                self._next, self._unbroken = self._device.capture(wanted or self._glimpse), self._none
            blocks.append(self._fetch())
            self._unbroken = np.concatenate([self._unbroken, blocks[-1]])[-self._glimpse :]
            if len(self._unbroken) == self._glimpse and len(blocks[-1]):
                whole, fresh = self._unbroken, True
        if fresh and len(self._secondary):
            _, y, e = self._device.split(whole / FULL_SCALE)
            self.spectrum = spectrum_of(y, e, self._secondary, self._device.info.sample_rate)
        time.sleep(max(until - time.monotonic(), 0))
        return np.concatenate(blocks)

    def drain(self, end: int) -> None:
        """Collect what the device captured before sample `end`."""
        while self._recording and self._recording.room and self.open and self._next < end:
            self._fetch()

    def _fetch(self) -> NDArray[np.int16]:
        rows, self.open = self._device.fetch()
        if self._recording:
            self._recording.add(self._next, rows)
        self._next += len(rows)
        if self.open and not len(rows):
            time.sleep(PAUSE_S)
        return rows


def _reading(
    status: Status, before: Status | None, heard: tuple[Floats, ...], seconds: float, spectrum: Spectrum | None
) -> Reading:
    x, y = (
        _decibels(math.sqrt(part.var(axis=0).mean()) / FULL_SCALE) if len(part) > 1 and part.size else None
        for part in heard[:2]
    )
    gated, samples = (before.gated, before.samples) if before else (0, 0)
    gate_rate = (status.gated - gated) % 2**32 / max(status.samples - samples, 1)
    return Reading(seconds, _decibels(status.error_rms(before)), x, y, gate_rate, status, spectrum)


def _decibels(level: float) -> float:
    return max(20 * math.log10(level), QUIETEST_DB) if level else QUIETEST_DB
