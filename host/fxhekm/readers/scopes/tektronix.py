"""Tektronix: settings above a row that begins with TIME, or beside the samples, in the three columns before them."""

from collections.abc import Mapping

from fxhekm.readers.scopes.layout import Capture, Rows, Trace, cell
from fxhekm.readers.tables.grid import number


def find(rows: Rows) -> Capture | None:
    """The traces, if the rows begin as a Tektronix's do."""
    labels = [cell(row, 0) for row in rows]
    if "Record Length" not in labels or "Sample Interval" not in labels:
        return None
    if "TIME" in labels:
        return _below_settings(rows, labels.index("TIME"))
    first = labels.index("Record Length")
    if labels[first + 1 : first + 2] != ["Sample Interval"] or number(cell(rows[first], 4)) is None:
        return None
    traces = []
    for left in (position for position, text in enumerate(rows[first]) if text == "Record Length"):
        settings = {cell(row, left): cell(row, left + 1) for row in rows[first:]}
        traces.append(_trace(settings.get("Source", ""), left + 4, left + 3, settings))
    return Capture("Tektronix", first, traces)


def _below_settings(rows: Rows, heading: int) -> Capture:
    """Each TIME column starts a table with its own settings, which have a value for each channel or one for all."""
    traces, left = [], 0
    for position, name in enumerate(rows[heading]):
        if name == "TIME":
            left = position
        elif name:
            settings = {cell(row, left): cell(row, position) or cell(row, left + 1) for row in rows[:heading]}
            traces.append(_trace(name, position, left, settings))
    return Capture("Tektronix", heading + 1, traces)


def _trace(name: str, position: int, axis: int, settings: Mapping[str, str]) -> Trace:
    return Trace(
        name,
        position,
        axis,
        interval=number(settings.get("Sample Interval", "")),
        length=number(settings.get("Record Length", "")),
        x_unit=settings.get("Horizontal Units", ""),
        y_unit=settings.get("Vertical Units", ""),
    )
