"""The generated headers, as a user's own firmware meets them."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from fxhekm.core.numbers import CORE_VERSION
from fxhekm.support.compiler import WARNINGS, host_compiler
from fxhekm.support.locations import FIRMWARE
from fxhekm_codegen.headers import headers
from hil.benches import HOST

AWKWARD = 'a */ b /* "c" \\ ??/\n#error d\r\\\n{{ e }} %s é 音 \x001'
DUMP = """
#include <stdio.h>
#include "fxhekm_coeffs.h"

#define DUMP(field, count) fwrite(fxhekm_design.field, sizeof *fxhekm_design.field, count, stdout)
fxhekm_word memory[FXHEKM_MEMORY_WORDS];

int main(void)
{
    fwrite(FXHEKM_DESIGN_NAME, 1, sizeof FXHEKM_DESIGN_NAME - 1, stdout);
    fwrite(&fxhekm_design.params, sizeof fxhekm_design.params, 1, stdout);
    DUMP(table, FXHEKM_TABLE_SIZE), DUMP(weights, FXHEKM_TAPS), DUMP(secondary, FXHEKM_SECONDARY_TAPS);
    DUMP(primary, FXHEKM_PRIMARY_TAPS), DUMP(feedback, FXHEKM_FEEDBACK_TAPS), DUMP(whitening, FXHEKM_WHITENING_TAPS);
    return 0;
}
"""


def compile_with(files, folder, compiler=None):
    for name, text in {**files, "main.c": DUMP}.items():
        (folder / name).write_text(text, encoding="ascii")
    compiler = compiler or [*host_compiler(), "-std=c99", "-pedantic"]  # which reads trigraphs
    command = [*compiler, *WARNINGS, f"-I{FIRMWARE / 'core'}", "main.c", "-o", "dump"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("arithmetic", ["fixed", "float32"])
def test_the_compiler_reads_back_every_number_and_an_awkward_name(tmp_path, arithmetic):
    setup = HOST.bench(arithmetic, name=AWKWARD, controller__initial_weights=[1e-40, -0.0, 1 / 3, -2.5])
    built = compile_with(headers(setup), tmp_path)
    assert built.returncode == 0, built.stderr
    numbers = [np.array(list(setup.core.params.values()), np.int32), *setup.core.arrays.values()]
    dumped = subprocess.run([tmp_path / "dump"], capture_output=True, check=True).stdout
    assert dumped == AWKWARD.encode() + b"".join(array.tobytes() for array in numbers)


def test_they_compile_as_cpp(tmp_path, require):
    compiler = require(shutil.which("clang++") or shutil.which("g++"), "a C++ compiler")
    built = compile_with(headers(HOST.bench()), tmp_path, [compiler, "-x", "c++", "-std=c++20", "-fsyntax-only"])
    assert built.returncode == 0, built.stderr


def test_they_depend_on_the_design_alone():
    setup = HOST.bench()
    elsewhere = replace(setup.design, folder=setup.design.folder / "elsewhere")
    assert headers(elsewhere) == headers(setup)
    assert all(setup.core.hash in text for text in headers(setup).values())


def test_another_core_or_a_mixed_pair_does_not_compile(tmp_path):
    ours, others = headers(HOST.bench()), headers(HOST.bench(controller__rho=0.001))
    assert "different designs" in compile_with(ours | {"fxhekm_config.h": others["fxhekm_config.h"]}, tmp_path).stderr
    core = (FIRMWARE / "core" / "fxhekm.h").read_text(encoding="utf-8").encode("ascii", "replace").decode()
    later = core.replace(f"CORE_VERSION {CORE_VERSION}", f"CORE_VERSION {CORE_VERSION + 1}")
    assert "Run fxhekm generate again" in compile_with(ours | {"fxhekm.h": later}, tmp_path).stderr
