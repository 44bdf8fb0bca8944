"""The paper's table of operations, beside the instructions that the firmware executes."""

from collections.abc import Callable

from fxhekm.control.rules import BUILT_IN, RULES
from fxhekm.paper.options import Row
from fxhekm.paper.scenarios import GAUSSIAN, NAMES, SECONDARY, SENSOR_STD, TAPS, paper_design
from fxhekm.setups.preparation import Setup, prepare

Measurer = Callable[[Setup], float]  # the instructions that a sample of this controller takes on its board

ARITHMETICS = ("fixed", "float32")
L, M = TAPS, len(SECONDARY)
# Multiplications and additions as printed and as a function of p; then divisions and nonlinear operations.
_PRINTED: dict[str, tuple[str, Callable[[float], float], str, int, int, int]] = {
    "fxlms": ("2L+1", lambda p: 2 * L + 1, "2L+2M-3", 2 * L + 2 * M - 3, 0, 0),
    "fxgmcc": ("2L+4", lambda p: 2 * L + 4, "2L+2M-3", 2 * L + 2 * M - 3, 0, 3),
    "fxght": ("(p+5)(L-1)+L", lambda p: (p + 5) * (L - 1) + L, "3L-2", 3 * L - 2, 0, 1),
    "ifxgmcc": ("2L+6", lambda p: 2 * L + 6, "2L+2M-3", 2 * L + 2 * M - 3, 0, 4),
    "fxgr": ("2L", lambda p: 2 * L, "2L", 2 * L, 1, 0),
    "fxech": ("2L+p+8", lambda p: 2 * L + p + 8, "2L+2", 2 * L + 2, 1, 2),
    "fxhekm": ("3L+2p+7", lambda p: 3 * L + 2 * p + 7, "3L-2", 3 * L - 2, 1, 4),
}
_COLUMNS = ("multiplications_formula", "multiplications", "additions_formula", "additions", "divisions", "nonlinear")


def complexity(measure: Measurer | None) -> list[Row]:
    """One row for each rule. What the paper does not print, or what was not measured, is None."""
    return [{"rule": NAMES[name], **_printed(name), **_measured(name, measure)} for name in BUILT_IN]


def _printed(name: str) -> Row:
    if name not in _PRINTED:
        return dict.fromkeys(_COLUMNS)
    formula, count, *rest = _PRINTED[name]
    return dict(zip(_COLUMNS, (formula, round(count(RULES[name].values.get("p", 2))), *rest), strict=True))


def _measured(name: str, measure: Measurer | None) -> Row:
    setup = prepare(paper_design(name, GAUSSIAN, SENSOR_STD))
    return {
        f"instructions_{kind}": round(measure(setup.with_arithmetic(kind))) if measure else None for kind in ARITHMETICS
    }


def markdown(rows: list[Row], unmeasured: str | None) -> str:
    """The table for reading. `unmeasured` says why it has no instruction counts."""

    def cell(row: Row, key: str) -> str:
        formula = row.get(f"{key}_formula")
        return "–" if row[key] is None else f"{formula} = {row[key]}" if formula else str(row[key])

    keys = [key for key in rows[0] if not key.endswith("_formula")]
    lines = [[key.replace("_", ", ").capitalize() for key in keys], ["---"] * len(keys)]
    lines += [[cell(row, key) for key in keys] for row in rows]
    note = (
        f"The instructions were not measured: {unmeasured}"
        if unmeasured
        else "The instructions are those of the C core for one sample, counted on an emulated Cortex-M4F."
    )
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"# Cost of one sample\n\nThe operations are the paper's, at L = {L} and M = {M}. {note}\n\n{table}\n"
