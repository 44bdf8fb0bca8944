"""The style that every figure shares. Only matplotlib's object interface is used, so there is no global state."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError
from fxhekm.support.files import write_file

# Okabe and Ito's palette, with a wine red for its yellow, which is too faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#000000")
MARKERS = ("o", "s", "^", "v", "D", "P", "X", "*")
GUIDE: dict[str, Any] = {"color": "#555555", "linewidth": 1.0, "linestyle": ":"}  # for limits and reference levels
SUFFIXES = (".png", ".svg", ".pdf")
DPI = 130
_MARKER_SPACING = 0.16  # of the axes' diagonal
_UNDATED = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}


def new_figure(
    rows: int = 1, columns: int = 1, *, title: str = "", size: tuple[float, float] = (6.4, 4.2), **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row. `size` is each panel's, in inches; `options` go to `Figure.subplots`."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), dpi=DPI, layout="constrained")
    if title:
        figure.suptitle(title, parse_math=False)
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS)
        axes.set_axisbelow(True)
        axes.grid(color="#DDDDDD", linewidth=0.6)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def line_style(number: int, *, markers: bool = True) -> dict[str, Any]:
    """The arguments of `Axes.plot` for curve `number`. Staggered markers tell coinciding curves apart."""
    style: dict[str, Any] = {"color": COLOURS[number % len(COLOURS)], "linewidth": 1.4}
    if markers:
        turn = number + number // len(MARKERS)
        offset = _MARKER_SPACING * (0.05 + (number * 3 / 8) % 1)
        style |= {"marker": MARKERS[turn % len(MARKERS)], "markersize": 5.5, "markevery": (offset, _MARKER_SPACING)}
    return style


def block_means(values: Floats, points: int = 2000) -> tuple[Floats, Floats]:
    """The middle index and the mean of each of up to `points` blocks: a long curve at a size that draws quickly."""
    starts = np.arange(0, len(values), max(-(-len(values) // points), 1))
    lengths = np.diff(starts, append=len(values))
    return starts + (lengths - 1) / 2, np.add.reduceat(values, starts) / lengths


def render(figure: Figure, suffix: str) -> bytes:
    """The figure as a file with one of `SUFFIXES`."""
    picture = io.BytesIO()
    figure.savefig(picture, format=suffix[1:], metadata=_UNDATED.get(suffix))
    return picture.getvalue()


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> Path:
    """Write the figure whole or not at all, in the format that the suffix names."""
    target = Path(path)
    suffix = target.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"Cannot draw to {target}: end the name with one of {', '.join(SUFFIXES)}.")
    write_file(target, render(figure, suffix))
    return target
