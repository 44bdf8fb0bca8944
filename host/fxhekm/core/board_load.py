"""What a controller costs on a board, the interrupt and the application included."""

from bisect import bisect_right
from dataclasses import dataclass, replace

from fxhekm.boards.description import Board, load_board
from fxhekm.core.cycle_costs import Shape, core_cycles
from fxhekm.core.viper_costs import viper_cycles
from fxhekm.support.limits import MAX_TAPS

FLOAT_OVERHEAD_CYCLES = 65  # the interrupt saves the FPU's registers, and the application converts three samples
# The part of its time that a sample must leave unused, for what the cycle model leaves out. The Cortex-M0+ has no
# timing that depends on alignment or on the instruction before.
MARGINS = {"cortex-m4": 0.08, "cortex-m0plus": 0.02}
FROM_FLASH = 1.12  # a board that has no RAM left for the code runs it this much slower, at worst


@dataclass(frozen=True)
class Load:
    """What the slowest sample of a design costs on its board, by the cycle model."""

    board: str
    cycles: int  # of the processor, the interrupt's and the application's included
    period_cycles: int
    deadline_cycles: int  # the period, less the wait for the ADC and the margin
    most_taps: int  # that would meet the deadline with all else unchanged; 0 if none would

    @property
    def fraction(self) -> float:
        """The processor's share of the sample period."""
        return self.cycles / self.period_cycles

    def __str__(self) -> str:
        fitting = f"{self.most_taps:,}" if self.most_taps else "no number of"
        return (
            f"{self.fraction:.0%} of {self.board} ({self.cycles:,} of {self.period_cycles:,} cycles a sample, "
            f"modelled); {fitting} taps would fit"
        )


def load_on(board: Board | str, shape: Shape) -> Load | None:
    """The load of a controller of this shape, or None where it cannot be modelled."""
    board = _described(board)
    if (cycles := _cycles(board, shape)) is None:
        return None
    return Load(board.name, cycles, _period(board, shape), _deadline(board, shape), most_taps(board, shape))


def predicted_load(board: Board | str, shape: Shape) -> float | None:
    """The processor's share of the period in the slowest sample, or None where it cannot be modelled."""
    board = _described(board)
    cycles = _cycles(board, shape)
    return None if cycles is None else cycles / _period(board, shape)


def most_taps(board: Board | str, shape: Shape, budget: float = 1.0) -> int:
    """The most weights with which `shape` meets its deadline, at a load of at most `budget`; 0 if there are none."""
    described = _described(board)
    if _cycles(described, shape) is None:
        return 0
    allowed = min(_deadline(described, shape), budget * _period(described, shape))
    lengths = range(shape.whitening_taps + 1, MAX_TAPS + 1)
    fitting = bisect_right(lengths, allowed, key=lambda taps: _cycles(described, replace(shape, taps=taps)) or 0)
    return lengths[fitting - 1] if fitting else 0


def _described(board: Board | str) -> Board:
    return load_board(board) if isinstance(board, str) else board


def _cycles(board: Board, shape: Shape) -> int | None:
    core = viper_cycles(shape) if board.kind == "micropython" else core_cycles(board.cpu or "", shape)
    if core is None or not board.cpu_hz:
        return None
    more = max(shape.references + shape.loudspeakers + shape.microphones - 3, 0)
    cycles = core + board.overhead_cycles + more * board.channel_cycles
    cycles += FLOAT_OVERHEAD_CYCLES * (shape.arithmetic == "float32") * (1 + more / 8)
    from_flash = 0 < board.quick_data_bytes < data_bytes(shape)
    return round(cycles * (FROM_FLASH if from_flash else 1))


def data_bytes(s: Shape) -> int:
    """No less than the RAM of a firmware's stack and data. See fxhekm_sizes.h and the application's settings."""
    sample, primary = 2 if s.arithmetic == "fixed" else 4, 5 * s.primary_taps // 4 + 32
    weights = s.loudspeakers * s.inputs * s.taps
    paths = s.links * (s.secondary_taps + 32) + s.references * s.loudspeakers * (s.feedback_taps + 32)
    models = paths + s.microphones * s.references * primary
    longest = max(s.taps, s.feedback_taps, s.secondary_taps, primary) + 72 + s.tracking * 512
    histories = (s.inputs + s.loudspeakers) * (1 + s.tracking) + (not s.is_general)
    regressors = s.branches * (s.is_general + 2 * bool(s.whitening_taps)) * (s.taps + 8)
    resampling = (s.references + s.loudspeakers + s.microphones + 1) * s.resampling_taps
    samples = paths + models + 2 * (histories * longest + regressors + resampling + s.effort * weights)
    tracker = s.tracking * (2048 + (4 + sample) * models)
    return 8192 + 12 * weights + sample * samples + s.branches * (320 + 12 * s.whitening_taps) + tracker


def _period(board: Board, shape: Shape) -> int:
    return max(int((board.cpu_hz or 0) / shape.sample_rate), 1)


def _deadline(board: Board, shape: Shape) -> int:
    usable = board.most_load * _period(board, shape) - board.conversion_cycles
    return max(int(usable * (1 - MARGINS.get(board.cpu or "", 0))), 0)
