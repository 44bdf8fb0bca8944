"""A board's viper has 32 bits. The unix port's has 64, and so hides an overflow."""

import pytest

from firmware.micropython import cases, unix_port
from firmware.micropython.cases import check, edited
from firmware.micropython.narrow import NarrowBoard, TooWide

# Each is right with 64 bits, and wrong on a board.
SHORT_CUTS = {
    "a 48-bit product": (
        "fxhekm_kernels",
        "(weight >> 16) * x + (((weight & 0xFFFF) * x) >> 16)",
        "(weight * x) >> 16",
    ),
    "a 33-bit sum": ("fxhekm_kernels", "if weight > most:", "if weight + owed > most + owed:"),
    "a 46-bit energy": (
        "fxhekm_step",
        "(high << (20 - dropped)) | (low >> dropped)",
        "((high << 20) | low) >> dropped",
    ),
    "a long shift": ("fxhekm_step", "if up >= -31:", "if up >= -60:"),
    "an int on the heap": ("fxhekm_step", "e * int(_mantissa(memory, log", "e * int(_mantissa(memory, log | 3 << 29"),
}


@pytest.fixture(scope="module")
def chosen():
    random = cases.random_cases(6, 200) + cases.random_cases(40, 200, 6)
    return [*cases.widest_cases(), *random, *cases.supervised_cases(10, 2500)]


def test_no_value_needs_more_than_32_bits_on_any_branch(chosen):
    board = NarrowBoard()
    check(chosen, map(board.replay, chosen))
    assert board.one_sided == []


def test_nor_does_one_in_the_papers_design():
    paper = cases.of_design("the paper's design", cases.BOARD.paper())
    check([paper], [NarrowBoard().replay(paper)])


@pytest.mark.parametrize("name", SHORT_CUTS)
def test_it_catches_what_the_unix_port_hides(name, chosen, runtime, tmp_path):
    module, old, new = SHORT_CUTS[name]
    board = NarrowBoard(sources := edited(old, new, module))
    with pytest.raises(TooWide, match=rf"{module}\.py:\d+"):
        for case in chosen:
            board.replay(case)
    check([case], unix_port.replay([case], tmp_path, sources))
