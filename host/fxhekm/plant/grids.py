"""A design's sources laid out in rows and columns, and the check that their sizes agree, before anything is loaded."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fxhekm.designs.controller_table import KEYWORDS
from fxhekm.designs.design import Design
from fxhekm.designs.schema import PATHS, SIGNALS
from fxhekm.designs.values import MAX_EACH, MAX_WEIGHTS, Generated, listed
from fxhekm.readers import Measurement, Source, resolve_path
from fxhekm.readers.formats import read_channels
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError, suggest

Cell = Source | Floats | Generated
ARRAY_FILES = (".npy", ".npz", ".mat", ".h5", ".hdf5")  # only these can hold a whole matrix
# What the rows and the columns of each key stand for.
AXES = {
    "primary": ("error microphone", "reference"),
    "secondary": ("error microphone", "loudspeaker"),
    "feedback": ("reference", "loudspeaker"),
    "secondary_estimate": ("error microphone", "loudspeaker"),
    "feedback_estimate": ("reference", "loudspeaker"),
    "initial_weights": ("loudspeaker", "input of the controller"),
    "reference": ("reference",),
    "error": ("error microphone",),
    "disturbance": ("error microphone",),
    "reference_disturbance": ("reference",),
}


@dataclass(frozen=True)
class Grid:
    """A signal has one column."""

    key: str
    rows: list[list[Cell]]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.rows[0])

    @property
    def axes(self) -> tuple[str, ...]:
        return AXES[self.key.rpartition(".")[2]]

    def cells(self) -> Iterator[tuple[str, Cell]]:
        """Row by row, each with what messages call it."""
        for row, cells in enumerate(self.rows):
            for column, cell in enumerate(cells):
                yield _label(self.key, row, column, alone=self.shape == (1, 1)), cell


def grids_of(design: Design, modelled: Mapping[str, Floats]) -> dict[str, Grid]:
    """Every source, by key. `modelled` holds the paths that come from physics."""
    tables = design.tables
    values: dict[str, Any] = {f"plant.{name}": taps for name, taps in modelled.items()}
    for prefix, table in {"plant": tables.plant, **tables.plant.alterations}.items():
        values |= {f"{prefix}.{name}": value for name in PATHS if (value := getattr(table, name)) is not None}
    values |= {f"noise.{name}": getattr(tables.noise, name) for name in SIGNALS}
    values |= {key: getattr(tables.controller, key.split(".")[1]) for key in KEYWORDS}
    grids = {
        key: _grid(design, key, value)
        for key, value in values.items()
        if value is not None and not (isinstance(value, str) and value in KEYWORDS.get(key, ()))
    }
    return _agreed(design, grids)


def _label(key: str, row: int, column: int, *, alone: bool) -> str:
    if alone:
        return key
    return f"{key} (source {row + 1})" if key.startswith("noise.") else f"{key} (row {row + 1}, column {column + 1})"


def _grid(design: Design, key: str, value: Any) -> Grid:
    if isinstance(value, np.ndarray):
        return Grid(key, [[value]] if value.ndim == 1 else [list(row) for row in value.transpose(1, 2, 0)])
    written = [listed(row) for row in listed(value)]
    _check_size(key, written)
    alone, rows = len(written) == len(written[0]) == 1, list[list[Cell]]()
    for row, entries in enumerate(written):
        blocks = [_block(design, _label(key, row, k, alone=alone), entry, alone) for k, entry in enumerate(entries)]
        if len({len(block) for block in blocks}) > 1:
            raise InputError(f"{key}: the files of row {row + 1} give different numbers of channels. Choose as many.")
        rows += [[cell for part in parts for cell in part] for parts in zip(*blocks, strict=True)]
    if key.startswith("noise."):
        rows = [[cell] for cells in rows for cell in cells]
    _check_size(key, rows)
    for row, cells in enumerate(rows):
        if len(cells) != len(rows[0]):
            column = min(len(cells), len(rows[0])) + 1
            raise InputError(
                f"{key}: row {row + 1} has {_count(len(cells), 'column')} and row 1 has {len(rows[0])}, so one of them "
                f"lacks column {column}. Give every row a column for each {Grid(key, rows).axes[1]}; [0] is no path."
            )
    return Grid(key, rows)


def _check_size(key: str, rows: list[list[Any]]) -> None:
    axes, signal = Grid(key, rows).axes, key.startswith("noise.")
    sizes = {"source" if signal else "row": len(rows), "column": max(map(len, rows))}
    for (word, size), axis in zip(sizes.items(), axes, strict=False):
        limit = MAX_EACH * (1 + axis.startswith("input"))
        if size > limit:
            raise InputError(
                f"{key} has {size:,} {word}s, one for each {axis}, and the limit is {limit}. Use fewer; and if these "
                "are samples, write each source as one list."
            )


def _block(design: Design, label: str, value: Any, alone: bool) -> list[list[Cell]]:
    """One entry as it is written. A file may give several channels, which go down unless they are given as rows."""
    if isinstance(value, Generated):
        return [[value]]
    if isinstance(value, list):
        return [[np.array(value, dtype=float)]]
    options = {"file": value} if isinstance(value, str) else value.model_dump()
    channels = options.pop("channel", None)
    try:
        source = Source(**options | {"file": resolve_path(options["file"], design.folder)})
        whole = channels is None and alone and not label.startswith("noise.")
        if channels == "all" or (whole and source.file.suffix.lower() in ARRAY_FILES):
            stored = _peek(source)
            if channels or stored.inputs > 1:
                channels = np.arange(stored.channels).reshape(-1, stored.inputs).tolist()
    except InputError as error:
        keywords = KEYWORDS.get(label, ())
        hint = f" {suggest(value, keywords)}" if keywords and isinstance(value, str) and "." not in value else ""
        raise InputError(f"{label}: {error}{hint}") from error
    rows = channels if isinstance(channels, list) else [channels]
    return [[replace(source, channel=k) for k in (row if isinstance(row, list) else [row])] for row in rows]


def _peek(source: Source) -> Measurement:
    return read_channels(replace(source, channel=0), lambda _: 1)[0][0]


def _agreed(design: Design, grids: dict[str, Grid]) -> dict[str, Grid]:
    """The first key to have an axis sets its size. A file that has just the channels that a key needs gives them."""
    sizes: dict[str, tuple[int, str]] = {}
    controller, agreed = design.tables.controller, dict(grids)
    leading = ("plant.secondary", "plant.primary", "noise.reference", "noise.error")
    # Of the leading keys, one that names several channels knows better than one that may mean a whole file.
    order = sorted(grids, key=lambda key: (key not in leading, key in leading and grids[key].shape == (1, 1)))
    for key in order:
        if key == "controller.initial_weights":
            sizes["input of the controller"] = _inputs(design, sizes), "controller.structure gives"
        wanted = [sizes[axis][0] if axis in sizes else 1 for axis in grids[key].axes]
        grid = agreed[key] = _widened(grids[key], wanted[0], wanted[1] if len(wanted) > 1 else 1)
        if key.endswith("disturbance") and grid.shape == (1, 1):
            continue
        words = ("source",) if len(grid.axes) == 1 else ("row", "column")
        for axis, word, size in zip(grid.axes, words, grid.shape, strict=False):
            needed, origin = sizes.setdefault(axis, (size, f"{key} has"))
            if size != needed:
                fault = f"{word} {needed + 1} is one too many" if size > needed else f"{word} {size + 1} is missing"
                layout = " and ".join(f"a {one} for each {name}" for one, name in zip(words, grid.axes, strict=True))
                raise InputError(
                    f"{key} has {_count(size, word)}, but {origin} {_count(needed, axis)}: {fault}. Give it {layout}."
                )
    weights = sizes["loudspeaker"][0] * _inputs(design, sizes) * (controller.taps or 1)
    if weights > MAX_WEIGHTS:
        raise InputError(
            f"controller.taps = {controller.taps} makes {weights:,} weights in all, and the limit is {MAX_WEIGHTS:,}. "
            f"Use at most {MAX_WEIGHTS * (controller.taps or 1) // weights}."
        )
    return agreed


def _inputs(design: Design, sizes: Mapping[str, tuple[int, str]]) -> int:
    structure = design.tables.controller.settings.structure
    references = 0 if structure == "feedback" else sizes["reference"][0]
    return references + (0 if structure == "feedforward" else sizes["error microphone"][0])


def _widened(grid: Grid, rows: int, columns: int) -> Grid:
    source = grid.rows[0][0]
    if grid.shape != (1, 1) or rows * columns == 1 or not isinstance(source, Source) or source.channel is not None:
        return grid
    try:
        if _peek(source).channels != rows * columns:
            return grid
    except InputError as error:
        raise InputError(f"{grid.key}: {error}") from error
    return Grid(grid.key, [[replace(source, channel=r * columns + c) for c in range(columns)] for r in range(rows)])


def _count(number: int, noun: str) -> str:
    first, of, rest = noun.partition(" of ")
    return f"{number} {first}{'s' * (number != 1)}{of}{rest}"
