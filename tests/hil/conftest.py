import pytest

import fxhekm_hil
from fxhekm_hil.ports.connection import emulator_lack
from hil.benches import TARGETS, Target


@pytest.fixture(params=TARGETS, ids=str)
def target(request, require):
    """Every target: the host build, and each board that describes an emulator."""
    lack = request.param.port == "emulator" and emulator_lack(request.param.description)
    require(not lack, f"what {request.param}'s emulator needs")
    return request.param


@pytest.fixture
def emulated(require):
    """The default board's emulator."""
    board = Target("emulator")
    require(not emulator_lack(board.description), "the [firmware] extra")
    return board


@pytest.fixture
def device(target):
    with fxhekm_hil.connect(target.bench(), target.port) as connected:
        yield connected
