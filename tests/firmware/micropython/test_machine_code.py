"""What MicroPython's compilers for real boards make of the modules."""

import ast
import importlib.util

import pytest

from firmware.micropython import cases
from firmware.micropython.cases import BOARD, SOURCES, check
from firmware.micropython.machine_code import ZIG_TARGETS, Processor, cross_compile
from firmware.micropython.narrow import NarrowBoard, viper_functions
from fxhekm_codegen.kinds.micropython import coefficients

ARCHITECTURES = {"armv6m": 4, "armv7emsp": 7, "xtensawin": 10, "rv32imc": 11}  # and their numbers in a .mpy file


@pytest.fixture
def processor(require, cross_compiler, tmp_path):
    for package in ("unicorn", "ziglang", "capstone", "elftools"):
        require(importlib.util.find_spec(package), package)
    return lambda architecture: Processor(architecture, tmp_path)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_module_compiles(architecture, cross_compiler, tmp_path):
    for name, source in (SOURCES | {"fxhekm_coeffs": coefficients(BOARD.bench().core, "Ünusual \"name'\n")}).items():
        module = cross_compile(name, source, architecture, tmp_path)
        assert len(module.functions) == source.count("@micropython.viper")
        assert module.architecture == (ARCHITECTURES[architecture] if module.functions else 0)


@pytest.mark.parametrize("architecture", ZIG_TARGETS)
def test_the_machine_code_is_bit_exact(architecture, processor):
    chosen = [*cases.widest_cases()[::8], *cases.random_cases(2, 100), *cases.random_cases(8, 200, 6)]
    chosen += cases.supervised_cases(1, 600)[:2]
    board, cpu = NarrowBoard(), processor(architecture)
    check(chosen, (cpu.replay(board.controller(case.data), case.x, case.e) for case in chosen))


def test_no_index_is_a_variable_that_lives_in_a_register():
    # MicroPython 1.26 and 1.27 would corrupt it. A board's own compiler has three such registers, and mpy-cross two.
    functions = [function for source in SOURCES.values() for function in viper_functions(ast.parse(source))]
    for function in functions:
        nodes = list(ast.walk(function))
        stores = [node for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)]
        names = [a.arg for a in function.args.args] + [node.id for node in sorted(stores, key=lambda n: n.lineno)]
        indices = {ast.unparse(node.slice) for node in nodes if isinstance(node, ast.Subscript)}
        assert indices.isdisjoint([*dict.fromkeys(names)][:3]), function.name
    assert len(functions) > 20
