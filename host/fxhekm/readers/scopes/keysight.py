"""Keysight and Agilent: InfiniiVision's "x-axis" above a row of units, or Infiniium's list of settings."""

from itertools import takewhile

from fxhekm.readers.scopes.layout import Capture, Rows, Trace, cell
from fxhekm.readers.tables.grid import number


def find(rows: Rows) -> Capture | None:
    """The traces, if the rows begin as a Keysight's do."""
    labels = [cell(row, 0).rstrip(": ") for row in rows]
    if "XInc" in labels and "XOrg" in labels:
        return _infiniium(rows, labels)
    if "x-axis" not in labels[:-1]:
        return None
    index = labels.index("x-axis")
    names, units = rows[index : index + 2]
    if cell(units, 0).lower() not in ("second", "hertz", "hz"):
        return None
    x_unit = "s" if units[0].lower() == "second" else "Hz"
    traces = [Trace(name, k, 0, x_unit=x_unit, y_unit=cell(units, k)) for k, name in enumerate(names) if k and name]
    return Capture("Keysight", index + 2, traces)


def _infiniium(rows: Rows, labels: list[str]) -> Capture | None:
    """The settings have a column for each trace. The data have values alone, one column of times, or one each."""
    first = next((k for k in range(labels.index("XOrg"), len(rows)) if number(labels[k]) is not None), None)
    if first is None:
        return None
    count = len(list(takewhile(bool, rows[labels.index("XInc")][1:])))
    filled = [position for position, text in enumerate(rows[first]) if text]
    if len(filled) not in (count, count + 1, 2 * count):
        return None
    traces = []
    for k in range(count):
        settings = {label: cell(row, k + 1) for label, row in zip(labels[:first], rows, strict=False)}
        units = [cell(row, k + 1) for label, row in zip(labels[:first], rows, strict=False) if label.endswith("Units")]
        axis, position = {count: (None, k), count + 1: (0, k + 1), 2 * count: (2 * k, 2 * k + 1)}[len(filled)]
        trace = Trace(
            cell(rows[0], k + 1) if not labels[0] else "",
            filled[position],
            None if axis is None else filled[axis],
            interval=number(settings["XInc"]),
            start=number(settings["XOrg"]),
            length=number(settings.get("Points", "")),
            x_unit=cell(units, 0),
            y_unit=cell(units, 1),
        )
        traces.append(trace)
    return Capture("Keysight", first, traces)
