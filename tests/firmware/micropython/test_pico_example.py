"""fxhekm_pico.py on the real runtime, with stand-ins for the Pico's pins, timer and clock."""

import json

import numpy as np
import pytest

from firmware.micropython import cases, unix_port
from firmware.micropython.cases import BOARD, SOURCES
from fxhekm_codegen.kinds.micropython import coefficients

pytestmark = pytest.mark.usefixtures("runtime")

# The signatures are those of the rp2 port. Callbacks run with the heap locked, as a hard interrupt's do.
BENCH = """
import json, micropython, sys
from array import array

inputs = {26: array("H", open("x", "rb").read()), 27: array("H", open("e", "rb").read())}
duties = array("H", inputs[26])
sample_us, has_hard, ctrl_c = json.loads(sys.argv[1])
n = now = duty = 0
timer = late = None

class machine:
    Pin = int

    class ADC:
        def __init__(self, pin):
            self.samples = inputs[pin]
        def read_u16(self):
            global now
            now += sample_us // 2
            return self.samples[n]

    class PWM:
        def __init__(self, pin):
            assert pin == 16
        def freq(self, hz):
            assert hz > 100_000
        def duty_u16(self, value):
            global duty
            assert 0 <= value <= 65535
            duty = value

    class Timer:
        PERIODIC = 1
        def init(self, *, mode, period, tick_hz, callback, **more):
            global timer
            if more and not has_hard:
                raise TypeError("extra keyword arguments given")
            assert mode == self.PERIODIC and more == ({"hard": True} if has_hard else {})
            timer, self.callback, self.hz = self, callback, tick_hz // period
        def deinit(self):
            global timer, late
            timer, late = None, self

class time:
    ticks_us = lambda: now
    ticks_diff = lambda a, b: a - b

    def sleep(seconds):
        global n
        end = n + seconds * timer.hz
        micropython.heap_lock()
        try:
            while timer and n < end:
                timer.callback(timer)
                duties[n] = duty
                n += 1
        finally:
            micropython.heap_unlock()
        if ctrl_c:
            raise KeyboardInterrupt

class rp2_micropython:
    alloc_emergency_exception_buf = lambda size: None

sys.modules.update(machine=machine, time=time)
import fxhekm_pico
fxhekm_pico.micropython = rp2_micropython
try:
    ending = fxhekm_pico.run(None if ctrl_c else 2)
except BaseException as error:
    ending = repr(error)
if late and not has_hard:  # one was still scheduled
    n, end = n - 1, n
    late.callback(late)
    n = end
print(json.dumps({"ending": ending, "duties": list(duties[:n]), "silent": duty == 32768 and not timer}))
"""


@pytest.fixture(scope="module")
def case():
    return cases.of_design("two seconds", BOARD.bench(noise__samples=8000))


@pytest.fixture
def example(case, tmp_path):
    def run(sample_us=100, has_hard=True, ctrl_c=False, edit=""):
        for name in "xe":
            (getattr(case, name).astype(int) + 32768).astype(np.uint16).tofile(tmp_path / name)
        modules = SOURCES | {"fxhekm_coeffs": f"{coefficients(case.data, '')}\n{edit}\n"}
        *printed, last = unix_port.run(tmp_path, modules, BENCH, json.dumps([sample_us, has_hard, ctrl_c])).splitlines()
        return json.loads(last) | {"printed": printed}

    return run


@pytest.mark.parametrize("has_hard", [True, False], ids=["hard interrupts", "scheduled callbacks"])
def test_the_pwm_follows_the_c_core(example, case, has_hard):
    outcome = example(has_hard=has_hard)
    assert (outcome["ending"], outcome["silent"]) == (None, True)
    assert [duty - 32768 for duty in outcome["duties"]] == case.in_c()[0]
    assert np.ptp(outcome["duties"]) > 1000
    assert [line.partition(";")[0] for line in outcome["printed"]] == 2 * ["worst sample 100 us of 250"]


def test_ctrl_c_silences_it(example):
    outcome = example(ctrl_c=True)
    assert (outcome["ending"], outcome["silent"], len(outcome["duties"])) == ("KeyboardInterrupt()", True, 4000)


def test_it_stops_itself_when_overloaded(example):
    outcome = example(sample_us=240)
    assert "takes 240 us of 250: lower the taps" in outcome["ending"]
    assert (len(outcome["duties"]), outcome["duties"][-1], outcome["silent"]) == (16, 32768, True)


def test_a_rate_that_the_timer_cannot_make_is_refused(example):
    outcome = example(edit="SAMPLE_RATE_HZ = 16000")
    assert "cannot make 16000 Hz" in outcome["ending"]
    assert outcome["duties"] == []
