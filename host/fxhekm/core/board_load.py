"""What a controller costs on a board, the interrupt and the application included."""

from bisect import bisect_right
from dataclasses import dataclass, replace

from fxhekm.boards.description import load_board
from fxhekm.core.cycle_costs import Shape, core_cycles
from fxhekm.support.limits import MAX_TAPS

FLOAT_OVERHEAD_CYCLES = 65  # the interrupt saves the FPU's registers, and the application converts three samples


@dataclass(frozen=True)
class Load:
    """What the slowest sample of a design costs on its board, by the cycle model."""

    board: str
    cycles: int  # of the processor, the interrupt's and the application's included
    period_cycles: int
    deadline_cycles: int  # the period, less the wait for the ADC
    most_taps: int  # that would meet the deadline with all else unchanged; 0 if none would

    @property
    def fraction(self) -> float:
        """The processor's share of the sample period."""
        return self.cycles / self.period_cycles

    def __str__(self) -> str:
        return (
            f"{self.fraction:.0%} of {self.board} ({self.cycles:,} of {self.period_cycles:,} cycles a sample, "
            f"modelled); {self.most_taps:,} taps would fit"
        )


def load_on(board: str, shape: Shape) -> Load | None:
    """The load of a controller of this shape, or None where it cannot be modelled."""
    if (cycles := _board_cycles(board, shape)) is None:
        return None
    return Load(board, cycles, _period_cycles(board, shape), _deadline_cycles(board, shape), most_taps(board, shape))


def predicted_load(board: str, shape: Shape) -> float | None:
    """The processor's share of the period in the slowest sample, or None where it cannot be modelled."""
    cycles = _board_cycles(board, shape)
    return None if cycles is None else cycles / _period_cycles(board, shape)


def most_taps(board: str, shape: Shape, budget: float = 1.0) -> int:
    """The most weights with which `shape` meets its deadline, at a load of at most `budget`; 0 if there are none."""
    if _board_cycles(board, shape) is None:
        return 0
    allowed = min(_deadline_cycles(board, shape), budget * _period_cycles(board, shape))
    lengths = range(shape.whitening_taps + 1, MAX_TAPS + 1)
    fitting = bisect_right(lengths, allowed, key=lambda taps: _board_cycles(board, replace(shape, taps=taps)) or 0)
    return lengths[fitting - 1] if fitting else 0


def _board_cycles(board: str, shape: Shape) -> int | None:
    description = load_board(board)
    core = core_cycles(description.cpu or "", shape)
    if core is None or not description.cpu_hz:
        return None
    core += FLOAT_OVERHEAD_CYCLES * (shape.arithmetic == "float32")
    return round(core + description.overhead_cycles)


def _period_cycles(board: str, shape: Shape) -> int:
    return max(int((load_board(board).cpu_hz or 0) / shape.sample_rate), 1)


def _deadline_cycles(board: str, shape: Shape) -> int:
    return max(_period_cycles(board, shape) - load_board(board).conversion_cycles, 0)
