"""Reading the paths and the recordings that a design names."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fxhekm.designs.design import Design
from fxhekm.designs.values import MAX_LEVEL
from fxhekm.dsp.channels import plain
from fxhekm.dsp.filters import peak
from fxhekm.plant.grids import Cell, Grid, grids_of
from fxhekm.plant.models import modelled_paths
from fxhekm.plant.noises import Channel, Signal
from fxhekm.readers import Source, load_recording, load_responses, read_measurement
from fxhekm.readers.formats import read_channels
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_PATH_TAPS, MAX_SAMPLES

log = logging.getLogger(__name__)

GENERATED_SECONDS = 10
PAPER_SAMPLES = 5000
RUN_BYTES_PER_SAMPLE = 140  # a one-channel simulation holds about 110, and the system needs some too
CHANNEL_BYTES_PER_SAMPLE = 50  # for each further reference, loudspeaker or microphone
WEIGHTS = "controller.initial_weights"


@dataclass(frozen=True, eq=False)
class World:
    paths: Mapping[str, Floats]  # by dotted key
    signals: Mapping[str, Signal]  # by key of [noise]
    samples: int


def load_world(design: Design) -> World:
    """Sizes are checked first, so that nothing oversized is ever allocated."""
    tables = design.tables
    modelled = modelled_paths(tables.plant.model, design.sample_rate) if tables.plant.model else {}
    if tables.noise.error is not None:
        modelled.pop("primary", None)
    grids = grids_of(design, modelled)
    references = grids["noise.reference"].shape[0] if tables.noise.reference else 1
    channels = references + sum(grids["plant.secondary"].shape)
    if not tables.referenced:
        grids = _unreferenced(design, grids)
    samples = _stated_length(design)
    _check_length(2 if samples is None else samples, channels, design.sample_rate)
    paths = _paths(design, {key: grid for key, grid in grids.items() if not key.startswith("noise.")})

    def read(*names: str) -> dict[str, list[Channel]]:
        named = (grid for name in names if (grid := grids.get(f"noise.{name}")))
        return {g.key[6:]: [_channel(*cell, design.sample_rate, samples) for cell in g.cells()] for g in named}

    signals = read("reference", "error")
    if "error" in signals:
        signals = _together(signals, design.sample_rate)
    if samples is None:
        generated = PAPER_SAMPLES if tables.controller.preset else round(GENERATED_SECONDS * design.sample_rate)
        samples = max(_lengths(signals), default=generated)
    _check_length(samples, channels, design.sample_rate)
    signals |= read("disturbance", "reference_disturbance")
    for name, found in signals.items():
        shortest = min(_lengths({name: found}), default=samples)
        named = any(isinstance(cell, Source) for _, cell in grids[f"noise.{name}"].cells())
        if named and shortest < samples and not (name == "error" and "reference" in signals):
            log.info("noise.%s lasts %.3g s, and is repeated to fill the run.", name, shortest / design.sample_rate)
    return World(paths, {name: _joined(found) for name, found in signals.items()}, samples)


def _unreferenced(design: Design, grids: dict[str, Grid]) -> dict[str, Grid]:
    """Without what concerns the reference microphone, so that one design can try each structure."""
    unused = ["feedback", "feedback_estimate", "reference_disturbance"]
    if "noise.reference" in grids and "noise.error" in grids:
        log.warning('With structure = "feedback" there is no reference, so noise.reference is not used.')
        unused.append("reference")
    elif "noise.reference" in grids:
        log.info('With structure = "feedback", noise.reference makes the noise, but the controller does not hear it.')
    plant, noise = design.tables.plant, design.tables.noise
    given = {
        "plant.feedback": plant.feedback,
        "noise.reference_std": noise.reference_std,
        "noise.reference_disturbance": noise.reference_disturbance,
    }
    for key in filter(given.get, given):
        log.warning('With structure = "feedback" there is no reference, so %s is not used.', key)
    return {key: grid for key, grid in grids.items() if key.rpartition(".")[2] not in unused}


def _paths(design: Design, grids: Mapping[str, Grid]) -> dict[str, Floats]:
    """Measured paths are loaded together, which keeps their relative delay."""
    plant, found = design.tables.plant, dict[str, Floats]()
    modelled = [key for key in grids if key.count(".") == 1 and getattr(plant, key[6:], "") is None]
    measured: dict[str, Source | Floats] = {}
    for key, grid in grids.items():
        for label, cell in grid.cells():
            assert isinstance(cell, Source | np.ndarray)
            if isinstance(cell, Source) and grid.shape != (1, 1) and _is_silent(label, cell):
                found[label] = np.zeros(1)
            elif key == WEIGHTS or key in modelled:
                found[label] = cell if isinstance(cell, np.ndarray) else _read_weights(cell, design.sample_rate)
            else:
                measured[label] = cell
    found |= load_responses(measured, design.sample_rate)
    paths = {key: _matrix(grid, [found[label] for label, _ in grid.cells()]) for key, grid in grids.items()}
    for key, taps in paths.items():
        if key != WEIGHTS and not 1 / MAX_LEVEL <= peak(taps) <= MAX_LEVEL:
            size = f"peaks at {peak(taps):g}" if taps.any() else "is all zeros"
            raise InputError(f"{key} {size}, which no acoustic path does. Check the measurement and its units.")
    return paths


def _is_silent(label: str, source: Source) -> bool:
    """In a matrix, a microphone may be out of a loudspeaker's reach."""
    try:
        return read_channels(source)[0][0].peak == 0
    except InputError as error:
        raise InputError(f"{label}: {error}") from error


def _matrix(grid: Grid, paths: Sequence[Floats]) -> Floats:
    for (label, _), taps in zip(grid.cells(), paths, strict=True):
        if len(taps) > MAX_PATH_TAPS:
            raise InputError(f"{label} has {len(taps):,} taps, and the limit is {MAX_PATH_TAPS:,}. Shorten it.")
    length = max(map(len, paths))
    return plain(np.column_stack([np.pad(taps, (0, length - len(taps))) for taps in paths]).reshape(-1, *grid.shape))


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


def _check_length(samples: int, channels: int, sample_rate: float) -> None:
    """Linux and macOS grant more memory than they have, and then end the process without a word."""
    if samples < 2:
        raise InputError("The run is shorter than two samples. Set noise.seconds or noise.samples.")
    each = RUN_BYTES_PER_SAMPLE + CHANNEL_BYTES_PER_SAMPLE * (channels - 3)
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 0
    if 0 < installed < samples * each:
        raise InputError(
            f"A run of {samples:,} samples needs about {samples * each / 1e9:.3g} GB of memory, and this computer has "
            f"{installed / 1e9:.3g} GB. Set noise.seconds below {installed // each // sample_rate:g}."
        )


def _channel(label: str, cell: Cell, sample_rate: float, samples: int | None) -> Channel:
    if not isinstance(cell, Source):
        return cell
    try:
        recording = load_recording(cell, sample_rate, samples)
    except InputError as error:
        raise InputError(f"{label}: {error}") from error
    if (largest := peak(recording)) > MAX_LEVEL or 0 < largest < 1 / MAX_LEVEL:
        raise InputError(f"{label} peaks at {largest:g}, which no recording does. Check the file and its units.")
    return recording


def _lengths(signals: Mapping[str, Sequence[Channel]]) -> list[int]:
    return [len(channel) for channels in signals.values() for channel in channels if isinstance(channel, np.ndarray)]


def _together(signals: Mapping[str, Sequence[Channel]], sample_rate: float) -> dict[str, list[Channel]]:
    """Recordings made at the same time must repeat at the same time."""
    shortest, longest = min(_lengths(signals), default=0), max(_lengths(signals), default=0)
    if longest > shortest + 1:  # resampling may add a sample
        log.warning(
            "The recordings of %s last from %.4g to %.4g s, and are cut to the shortest. Check that they began at "
            "the same moment.",
            *(" and ".join(f"noise.{name}" for name in signals), shortest / sample_rate, longest / sample_rate),
        )
    return {name: [c[:shortest] if isinstance(c, np.ndarray) else c for c in found] for name, found in signals.items()}


def _joined(channels: Sequence[Channel]) -> Signal:
    recordings = [channel for channel in channels if isinstance(channel, np.ndarray)]
    if len(channels) == 1:
        return channels[0]
    if len(recordings) == len(channels) and len(set(map(len, recordings))) == 1:
        return np.column_stack(recordings)
    return tuple(channels)
