"""The tutorial's commands, run as it prints them."""

import re

import pytest

from cli.tutorial import walk


def reduction_db(text):
    return float(re.search(r"^Reduction.*?(-?[\d.]+) dB", text, re.MULTILINE)[1])


def test_every_command_passes_and_the_board_cancels_as_quoted(tmp_path, emulator):
    *_, (quoted, printed) = walk(tmp_path)
    assert reduction_db(printed) == pytest.approx(reduction_db(quoted[2]), abs=5)
