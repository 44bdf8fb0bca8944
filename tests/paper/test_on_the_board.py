import importlib.util

import pytest

from fxhekm import Rule, register_rule
from fxhekm.control.rules import BUILT_IN, RULES
from fxhekm.paper.scenarios import paper_design
from fxhekm_hil import run_hil


@pytest.fixture(autouse=True)
def toolchain(require):
    for package in ("ziglang", "unicorn"):
        require(importlib.util.find_spec(package), package)


def assert_bit_exact(design):
    short = {"noise.samples": 600, "require.reduction_db": -0.5}  # one impulse can outweigh all the rest of so few
    result = run_hil(design.with_values(short), "emulator")
    assert (result.backend, result.compared, result.mismatches) == ("emulator", 600, 0)
    assert result.passed  # the final weights and the counters agree too
    assert abs(result.signals.w).max() > 0.2  # and they did move


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_published_rule_is_bit_exact_on_the_emulated_board(name):
    assert_bit_exact(paper_design(name, 1.5, 0.01, arithmetic="fixed"))


@pytest.mark.parametrize("name", ["ifxgmcc", "fxgr"])
def test_so_it_is_with_our_additions_and_the_other_normalisation(name):
    assert_bit_exact(
        paper_design(name, 2.0, 0.01, arithmetic="fixed", preset=None, normalise=not RULES[name].normalised)
    )


def test_so_is_a_rule_of_ones_own(own_rules):
    register_rule(Rule("huber", lambda a, v: a.clip(max=v["knee"]), {"mu": 0.2, "knee": 0.05}, normalised=True))
    assert_bit_exact(paper_design("huber", 1.5, 0.01, arithmetic="fixed"))


def test_the_complexity_table_holds_measured_instructions(cli, tmp_path):
    rows = cli("paper", "--out", tmp_path, "--only", "complexity", "--json").json["complexity"]
    counts = {row["rule"]: row["instructions_fixed"] for row in rows}
    assert min(counts.values()) > 2 * 16 + 7  # the multiplications alone
    assert max(counts.values()) < 1.1 * min(counts.values())  # one table serves every rule
    assert f"| {counts['FXHEKM']} |" in (tmp_path / "complexity.md").read_text(encoding="utf-8")
