from .firmware import Firmware
from .products import Board, build, generate, load_board

__all__ = ["Board", "Firmware", "build", "generate", "load_board"]
