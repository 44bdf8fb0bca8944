"""The picture that `monitor` keeps up to date in the terminal. It fits 80 columns and 24 lines."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.text import Text

    import fxhekm_hil

WIDTH = 66
BAR_SPAN_DB = 80
HISTORY_ROWS, SPECTRUM_ROWS = 4, 8
SPECTRUM_STEP_DB = 8
MEMORY = 0.6  # of the spectrum, from one glimpse to the next: a single one is ragged
EIGHTHS, REMOVED, ADDED, AXIS = " ▁▂▃▄▅▆▇█", "░", "▒", "│"
PLAIN = str.maketrans(EIGHTHS + REMOVED + ADDED + AXIS, " ___====#.!|")
STYLES = {REMOVED: "green", ADDED: "red"}


class Watch:
    """Give it each reading, and ask for the picture."""

    def __init__(self, title: str) -> None:
        self.title = title
        self._history: deque[tuple[float, float | None, bool]] = deque(maxlen=WIDTH)
        self._powers: list[list[float]] = []  # with control and without
        self._relearnt: int | None = None

    def add(self, reading: fxhekm_hil.Reading) -> None:
        status = reading.status
        tracked = status.tracking or self._relearnt not in (None, status.relearnt)  # perhaps between two readings
        self._history.append((reading.seconds, reading.reduction_db, tracked))
        self._relearnt = status.relearnt
        if spectrum := reading.spectrum:
            now = [[10 ** (db / 10) for db in curve] for curve in (spectrum.with_db, spectrum.without_db)]
            pairs = zip(self._powers or now, now, strict=True)
            self._powers = [[MEMORY * a + (1 - MEMORY) * b for a, b in zip(*pair, strict=True)] for pair in pairs]

    def text(self, reading: fxhekm_hil.Reading, encoding: str) -> str:
        lines = [f"{self.title}: {state_of(reading.status)}, {reading.seconds:.1f} s"]
        for name in ("reference", "output", "error"):
            if (level := getattr(reading, f"{name}_db")) is not None:
                bar = "#" * round(40 * max(1 + level / BAR_SPAN_DB, 0))
                lines.append(f"{name:<10}{level:7.1f} dBFS |{bar:<40}|")
        if reading.spectrum:
            lines += self._over_time() + self._over_frequency(reading.spectrum.hz)
        drawn = "\n".join(line.rstrip() for line in lines)
        return drawn if encoding.lower().startswith("utf") else drawn.translate(PLAIN)

    def _over_time(self) -> list[str]:
        known = [db for _, db, _ in self._history if db is not None]
        top = 10 * max(math.ceil(max(known) / 10), 1)
        span = self._history[-1][0] - self._history[0][0]
        lines = [f"Reduction, estimated: {known[-1]:.1f} dB now, and over the last {span:.0f} s"]
        for row in reversed(range(HISTORY_ROWS)):
            cells = (_cell((db or 0) / top * HISTORY_ROWS - row) for _, db, _ in self._history)
            lines.append(f"{top * (row + 1) / HISTORY_ROWS:5g} dB {AXIS}{''.join(cells)}")
        marks = "".join("T" if tracking else "!" if (db or 0) < -1 else " " for _, db, tracking in self._history)
        return lines + [f"{'':10}{marks}"] * bool(marks.strip())

    def _over_frequency(self, hz: Sequence[float]) -> list[str]:
        """Columns are evenly spaced in octaves, so at the low end one band fills several."""
        places = [hz[0] * (hz[-1] / hz[0]) ** (column / (WIDTH - 1)) for column in range(WIDTH)]
        bands = [min(range(len(hz)), key=lambda band: abs(math.log(hz[band] / place))) for place in places]
        controlled, alone = ([10 * math.log10(curve[band]) for band in bands] for curve in self._powers)
        top = SPECTRUM_STEP_DB * math.ceil(max(controlled + alone) / SPECTRUM_STEP_DB)
        lines = [f"Error spectrum: {EIGHTHS[-1]} with control, {REMOVED} removed by it, {ADDED} added by it"]
        for ceiling in range(top, top - SPECTRUM_ROWS * SPECTRUM_STEP_DB, -SPECTRUM_STEP_DB):
            heights = (
                [1 + (db - ceiling) / SPECTRUM_STEP_DB for db in pair] for pair in zip(controlled, alone, strict=True)
            )
            lines.append(f"{ceiling:5d} dB {AXIS}{''.join(_both(*pair) for pair in heights)}")
        return [*lines, f"{'Hz':>8}  {_ticks(places)}"]


def state_of(status: fxhekm_hil.Status) -> str:
    if status.mode != "live":
        return status.stop_reason
    if status.given_up:
        return f"SILENT: {status.dead} DEAD"
    if status.tracking:
        return "TRACKING: learning a path that has changed"
    state = "MUTED by the supervisor" if status.muted else "running"
    return f"{state}, with {status.dead} DEAD" if status.dead else state


def coloured(picture: str) -> Text:
    from rich.text import Text

    text = Text(picture)
    for mark, style in STYLES.items():
        text.highlight_regex(f"{mark}+", style)
    return text


def _cell(height: float) -> str:
    """A character filled to this fraction of its height."""
    return EIGHTHS[min(max(round(8 * height), 0), 8)]


def _both(controlled: float, alone: float) -> str:
    if (alone > 0.5) == (controlled > 0.5) or abs(alone - controlled) < 0.25:
        return _cell(controlled)
    return REMOVED if alone > controlled else ADDED


def _ticks(places: Sequence[float]) -> str:
    line = ""
    for mark in (digit * 10**power for power in range(6) for digit in (1, 2, 5)):
        column = sum(place < mark for place in places)
        if places[0] <= mark <= places[-1] and (column > len(line) or not line):
            line = line.ljust(column) + (f"{mark // 1000}k" if mark >= 1000 else str(mark))
    return line
