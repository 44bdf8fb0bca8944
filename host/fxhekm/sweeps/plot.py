"""The picture of a sweep: the reduction against its longest key, with a curve for each setting of the others."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fxhekm.support.plots import line_style, new_figure

MAX_CURVES = 8
LABEL_LENGTH = 40


def draw(keys: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> bytes:
    """A PNG image. Of many curves, only the best are drawn."""
    values = {key: list({_label(row[key]): row[key] for row in rows}.values()) for key in keys}
    along = max(keys, key=lambda key: (_numeric(values[key]), len(values[key])))
    numeric, labels = _numeric(values[along]), [_label(value) for value in values[along]]
    curves: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        curves.setdefault(", ".join(f"{key} = {_label(row[key])}" for key in keys if key != along), []).append(row)
    best = sorted(curves, key=lambda name: -np.nanmax([-np.inf, *map(_height, curves[name])]))[:MAX_CURVES]

    figure, (axes,) = new_figure(size=(8, 5))
    failed = []
    for number, name in enumerate(name for name in curves if name in best):
        placed = sorted(
            (row[along] if numeric else labels.index(_label(row[along])), _height(row)) for row in curves[name]
        )
        style: dict[str, Any] = line_style(number) | {"markevery": 1, "linestyle": "-" if numeric else "none"}
        axes.plot(*zip(*placed, strict=True), label=name.replace("$", r"\$"), **style)
        failed += [(at, 0.02 + 0.02 * number, style["color"]) for at, height in placed if np.isnan(height)]
    if failed:
        at, heights, colours = zip(*failed, strict=True)
        axes.scatter(
            at, heights, c=colours, marker="x", transform=axes.get_xaxis_transform(), label="diverged or refused"
        )
    if not numeric:
        axes.set_xticks(range(len(labels)), labels, rotation=30, ha="right", parse_math=False)
    elif min(values[along]) > 0 and max(values[along]) >= 16 * min(values[along]):
        axes.set_xscale("log")
    axes.set(xlabel=along, ylabel="Reduction in the second half (dB)")
    if len(keys) > 1 or failed:
        axes.legend(title=f"the best {MAX_CURVES} of {len(curves)}" if len(curves) > MAX_CURVES else None)
    image = io.BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()


def _height(row: Mapping[str, Any]) -> float:
    return float(row["reduction_db"]) if row.get("diverged") == 0 else np.nan


def _numeric(values: Sequence[Any]) -> bool:
    return all(isinstance(value, int | float | np.number) and not isinstance(value, bool) for value in values)


def _label(value: Any) -> str:
    text = str(value)
    return text if len(text) <= LABEL_LENGTH else f"{text[: LABEL_LENGTH // 2]}…{text[-LABEL_LENGTH // 2 :]}"
