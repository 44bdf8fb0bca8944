"""The viper controller against the C core, on the real runtime and with the heap locked."""

import pytest

import fxhekm
import fxhekm_hil
from firmware.micropython import cases, unix_port
from firmware.micropython.cases import BOARD, SOURCES, check, edited
from fxhekm.control.rules import RULES
from fxhekm_codegen.kinds.micropython import coefficients

pytestmark = pytest.mark.usefixtures("runtime")


def check_on_the_runtime(chosen, folder):
    """Returns how many cases moved each counter."""
    results = unix_port.replay(chosen, folder)
    check(chosen, results)
    return [sum(map(bool, counts)) for counts in zip(*(counters for _, _, counters, _ in results), strict=True)]


def test_random_controllers(tmp_path):
    assert min(check_on_the_runtime(cases.random_cases(90, 1000) + cases.random_cases(60, 1000, 6), tmp_path)) >= 10


def test_the_widest_values(tmp_path):
    _, limited, saturated, _ = check_on_the_runtime(cases.widest_cases(), tmp_path)
    assert min(limited, saturated) >= 10


def test_the_supervisor(tmp_path):
    *_, tripped = check_on_the_runtime(cases.supervised_cases(50, 3000), tmp_path)
    assert tripped >= 25


def test_real_designs_whose_plant_goes_wrong(tmp_path):
    *_, tripped = check_on_the_runtime(cases.closed_loop_cases(), tmp_path)
    assert tripped >= 3


def test_every_rule(tmp_path):
    chosen = [cases.of_design(rule, BOARD.bench(controller__algorithm=rule)) for rule in RULES]
    check_on_the_runtime(chosen, tmp_path)


def test_an_allocation_would_be_caught(tmp_path):
    sources = edited(
        "        s[_BIAS] = bias\n", "        s[_BIAS] = bias\n        self.last = [e]\n", "fxhekm_controller"
    )
    with pytest.raises(RuntimeError, match="MemoryError"):
        unix_port.replay(cases.random_cases(1, 10), tmp_path, sources)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("CORE_VERSION += 1", "another version"),
        ("PARAMS += (1,)", "another version"),  # a feature that a later core has appended
        ("SECONDARY = SECONDARY[1:]", "lengths"),
    ],
)
def test_coefficients_that_it_cannot_run_are_refused(tmp_path, change, complaint):
    modules = SOURCES | {"numbers": f"{coefficients(BOARD.bench().core, '')}\n{change}\n"}
    with pytest.raises(RuntimeError, match=f"ValueError.*{complaint}"):
        unix_port.run(tmp_path, modules, "import fxhekm_controller, numbers\nfxhekm_controller.Controller(numbers)")


def test_a_tuned_field_design(field_data, tmp_path):
    values = {
        "sample_rate": 4000,
        "plant": {"primary": "paths/rig_P1.mat", "secondary": "paths/rig_S11.mat"},
        "noise": {"reference": "noise/helicopter_cabin.ogg", "peak": 0.9, "seconds": 3},
        "controller": {"taps": 64, "whitening_taps": 16, "delay_compensation": True},
        "target": {"board": "micropython"},
    }
    for name in ("primary", "secondary"):
        values["plant"][name] = {"file": values["plant"][name], "sample_rate": 16000}
    tuned = fxhekm.tune(fxhekm.Design.from_values(values, field_data), workers=1)
    assert any(choice.reason.startswith("tuned") for choice in tuned.choices.values())
    result = fxhekm_hil.run_hil(tuned.setup, "emulator")
    assert result.passed, result.failure
    assert (result.info.board, result.compared, result.mismatches) == ("micropython", 12_000, 0)
    assert result.reduction_db > 8
