"""The callback, called by hand."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from fxhekm.support import FIRMWARE, WARNINGS, compile_for_host
from fxhekm_codegen.headers import headers
from fxhekm_hil.ports.audio.address import parse
from fxhekm_hil.ports.audio.card import DEAF_S, Card, build
from fxhekm_hil.wire import protocol
from hil.audio.designs import LIMIT, known

LOOPBACK = 1000


@pytest.fixture
def card():
    """The reference is input 3, the error 1 and the loopback 2; the loudspeaker is output 3 and the loopback 1."""
    made = Card(known(), parse("audio:?inputs=3,1&outputs=3&loopback=1,2", 1, 1, 1))
    yield made
    made.close()


def call(card, inputs, flags=0):
    inputs = np.ascontiguousarray(inputs, np.float32)
    outputs = np.full((len(inputs), 3), np.nan, np.float32)
    arrays = (card.ffi.from_buffer("float[]", array) for array in (inputs, outputs))
    assert card.firmware.card_callback(*arrays, len(inputs), card.ffi.NULL, flags, card.ffi.NULL) == 0
    return outputs


def start(card, mode, amplitude=0):
    plan = protocol.START.pack(protocol.MODES.index(mode), amplitude, 100_000, 0, 0)
    for request in (bytes([protocol.Command.HELLO, 0]), bytes([protocol.Command.START, 1]) + plan):
        (reply,) = protocol.Deframer().feed(card.serve(protocol.frame(request)))
        assert reply[2] == protocol.Answer.OK


def test_inputs_are_routed_rounded_and_clipped_and_nothing_sounds_unasked(card):
    values = np.array([0.4 / 32768, 0.6 / 32768, -1.6 / 32768, 1, -7, np.inf])
    assert not call(card, np.column_stack([values, np.full(6, 0.5), -values])).any()
    heard, _ = card.recent(0, 6)
    assert heard.T.tolist() == [[0, -1, 2, -32768, 32767, -32768], [0, 1, -2, 32767, -32768, 32767], [16384] * 6]


def test_the_outputs_are_held_back_across_blocks_of_any_size(card):
    card.firmware.card_resume(300, False)
    start(card, "probe", 100)
    outputs = np.concatenate([call(card, np.full((size, 3), 0.1)) for size in (1, 255, 257, 1000, 3)])
    asked = card.recent(0, len(outputs))[1][:, 0]
    assert set(asked) == {-100, 100}
    np.testing.assert_array_equal(32768 * outputs[:, 2], np.r_[np.zeros(300), asked[:-300]])
    assert not outputs[:, :2].any()


def test_a_probe_keeps_the_limit_and_silence_is_final(card):
    card.probe(np.int16([[32767, LOOPBACK], [-32768, 0]] * 150))
    outputs = call(card, np.full((400, 3), 0.1))
    assert outputs[:2].tolist() == [[LOOPBACK / 32768, 0, LIMIT], [0, 0, -LIMIT]]
    assert (outputs[299].any(), outputs[300:].any(), card.state.probing) == (True, False, False)
    card.firmware.card_silence()
    card.firmware.card_resume(0, False)
    start(card, "probe", 100)
    assert not call(card, np.full((400, 3), 0.1)).any()


def test_a_dead_error_microphone_silences_it_with_no_help_from_python(card):
    start(card, "probe", 100)
    outputs = call(card, np.tile([0, 0.1, 0.1], (8000, 1)))
    assert np.flatnonzero(outputs[:, 2])[-1] / 8000 == pytest.approx(DEAF_S, abs=0.04)
    assert card.state.deaf


def test_dropouts_are_counted_but_not_the_priming_of_the_output(card):
    for flags in (1, 2, 4, 8, 6, 16, 0):
        call(card, np.zeros((8, 3)), flags)
    assert card.state.dropouts == 5


def test_it_can_call_nothing_that_allocates_locks_or_runs_python(require):
    listing = subprocess.check_output([require(shutil.which("nm"), "binutils"), "-u", build(known())], text=True)
    assert set(re.findall(r" U _*([a-z]\w*)", listing)) <= {"memset", "memcpy", "memmove", "stack_chk_fail"}


def test_it_compiles_without_a_warning():
    folders = [FIRMWARE / "core", FIRMWARE / "library", FIRMWARE / "boards" / "audio"]
    assert compile_for_host("card.o", [folders[-1] / "card.c"], folders, ["-c", *WARNINGS], headers(known())).is_file()
