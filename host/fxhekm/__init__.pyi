from .control.rules import Rule, register_rule
from .designs.design import Design, load_design
from .runs.feasibility import Feasibility, assess
from .runs.listening import save_wavs
from .runs.simulation import Simulation, simulate
from .runs.trial import Signals
from .setups.preparation import Setup, prepare
from .support.errors import DeviceError, FxhekmError, InputError, ToolchainError
from .sweeps import Sweep, sweep
from .tuning import Tuning, tune

__all__ = [
    "Design",
    "DeviceError",
    "Feasibility",
    "FxhekmError",
    "InputError",
    "Rule",
    "Setup",
    "Signals",
    "Simulation",
    "Sweep",
    "ToolchainError",
    "Tuning",
    "assess",
    "load_design",
    "prepare",
    "register_rule",
    "save_wavs",
    "simulate",
    "sweep",
    "tune",
]
