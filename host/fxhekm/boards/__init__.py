"""The boards that a design can name."""

from fxhekm.boards.description import Board, board_names, load_board

__all__ = ["Board", "board_names", "load_board"]
