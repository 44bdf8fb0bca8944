"""A short, seeded run of the fuzzer. fuzz.py makes longer ones."""

import re
import shutil

import pytest

from firmware.app import fuzz


@pytest.mark.parametrize(("arithmetic", "variant"), [("fixed", "plain"), ("float32", "plain"), ("fixed", "general")])
def test_no_input_breaks_the_firmware(require, tmp_path, arithmetic, variant):
    require(shutil.which("clang"), "clang")
    fuzz.build(arithmetic, tmp_path, optimise="-O0", variant=variant)
    done = fuzz.run(
        tmp_path,
        "-seed=1",
        f"-runs={3000 if variant == 'plain' else 500}",
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stderr[-4000:]
    assert int(re.findall(r"cov: (\d+)", done.stderr)[-1]) > 600  # it got well past the CRC
