"""The table in docs/reference/performance.md against the load model."""

from pathlib import Path

from fxhekm.core.board_load import most_taps
from fxhekm.core.cycle_costs import Shape

PAGE = Path(__file__).parents[3] / "docs/reference/performance.md"
TARGETS = (("nucleo-f429zi", "fixed"), ("nucleo-f429zi", "float32"), ("pico", "fixed"))


def row(board, arithmetic, saving, path):
    savings = {"block_update": saving and board != "pico", "coarse_step": saving}
    shapes = (Shape(arithmetic, rate, 1, path, path, 0, 0, False, **savings) for rate in (8000, 16000, 48000))
    cells = (f"{taps:,}" if (taps := most_taps(board, shape)) else "None" for shape in shapes)
    return f"| `{board}`, `{arithmetic}`{', with savings' * saving} | {path} | {' | '.join(cells)} |"


def rows():
    return "\n".join(row(*target, saving, path) for target in TARGETS for saving in (False, True) for path in (16, 128))


def test_the_documented_taps_are_the_models():
    assert rows() in PAGE.read_text(encoding="utf-8"), f"the rows in {PAGE.name} should be:\n{rows()}"
