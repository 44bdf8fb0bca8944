"""`generate --layout`, and the boards that run the library."""

import shutil
import subprocess
import sys
import tarfile

import numpy as np
import pytest

import fxhekm
import fxhekm_codegen
from fxhekm.support import host_compiler, run_tool
from small_duct import SECONDARY, small_duct


@pytest.fixture(scope="module")
def setup():
    return fxhekm.prepare(small_duct(noise__seconds=0.5, target__board="library"))


@pytest.fixture(scope="module")
def component(setup, tmp_path_factory):
    folder = tmp_path_factory.mktemp("component") / "fxhekm"
    fxhekm_codegen.generate(setup, folder, layout="cmake")
    return folder


def test_every_name_that_the_users_program_can_meet_is_ours(component, require, tmp_path):
    assert all(path.name.startswith("fxhekm") for path in component.glob("src/*.*"))
    sources = map(str, component.glob("src/**/*.c"))
    run_tool([*host_compiler(), "-r", "-nostdlib", f"-I{component}/src", *sources, "-o", f"{tmp_path}/all.o"], "cc")
    names = run_tool([require(shutil.which("nm"), "nm"), "-g", "--defined-only", f"{tmp_path}/all.o"], "nm").split()[
        2::3
    ]
    assert len(names) > 50
    assert [name for name in names if not name.lstrip("_").startswith("fxhekm_")] == []


def test_compote_packs_the_component(component, require, tmp_path):
    compote = require(shutil.which("compote", path=f"{sys.prefix}/bin"), "idf-component-manager")
    command = [compote, "component", "pack", "--name", "fxhekm", "--project-dir", component, "--dest-dir", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with tarfile.open(next(tmp_path.glob("fxhekm_*.tgz"))) as archive:
        packed = {name.removeprefix("./") for name in archive.getnames()}
    assert packed > {path.relative_to(component).as_posix() for path in component.glob("src/**/*.[ch]")}
    assert packed > {"CMakeLists.txt", "idf_component.yml"}


def test_the_command_writes_either_layout_and_keeps_edits(cli, design_file, setup, tmp_path):
    arguments = ["generate", design_file(setup), "--out", tmp_path / "out", "--layout"]
    assert "Did you mean 'arduino'" in cli(*arguments, "arduno").err
    assert not (tmp_path / "out").exists()
    assert "Arduino libraries" in cli(*arguments, "arduino").out
    sketches = sorted(tmp_path.glob("out/examples/*/*.ino"))
    assert (
        [path.stem for path in sketches] == [path.parent.name for path in sketches] == ["Esp32", "Lockstep", "Teensy4"]
    )
    sketches[0].write_text("// mine")
    assert "--force" in cli(*arguments, "arduino").err
    assert sketches[0].read_text() == "// mine"


def test_sources_of_an_earlier_project_go_unless_they_were_edited(setup, tmp_path):
    fxhekm_codegen.generate(setup.design.with_values({"target.board": "pico"}), tmp_path)
    mine = {tmp_path / "src/app/run.c", tmp_path / "src/mine.c"}
    for path in mine:
        path.write_text("// mine")
    written = fxhekm_codegen.generate(setup, tmp_path, layout="arduino")
    assert {path for path in tmp_path.glob("src/**/*") if path.is_file()} - set(written) == mine
    assert (tmp_path / "platformio.ini").exists()


def test_a_design_for_one_of_our_boards_is_warned_of(setup, tmp_path, caplog):
    fxhekm_codegen.generate(setup.design.with_values({"target.board": "pico"}), tmp_path, layout="cmake")
    assert "The design is for pico" in caplog.text


def test_build_writes_the_library_and_flash_says_what_to_do(cli, design_file, setup, tmp_path):
    outcome = cli("build", design_file(setup), "--out", tmp_path / "out")
    assert (outcome.status, outcome.out.split()[:3]) == (0, ["Wrote", "the", "library"])
    assert (tmp_path / "out/fxhekm/CMakeLists.txt").is_file()
    assert "fxhekm generate" in cli("flash", design_file(setup)).err


@pytest.mark.parametrize(
    ("target", "delay"),
    [
        ({"board": "library"}, 0),
        ({"board": "library", "block_samples": 4, "codec_delay_samples": 1}, 9),
        ({"board": "teensy4"}, 76),
        ({"board": "teensy4", "block_samples": 128}, 300),
        ({"board": "esp32"}, 96),
    ],
)
def test_the_boards_delay_is_in_the_secondary_path(target, delay):
    secondary = fxhekm.prepare(small_duct(noise__seconds=0.5, target=target)).scenario.stages[0].secondary
    assert np.array_equal(secondary, np.r_[np.zeros(delay), SECONDARY])


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ({"block_samples": 32}, "target.block_samples is fixed on nucleo-f429zi"),
        ({"board": "library", "cpu_hz": 10**8}, "both target.cpu and target.cpu_hz"),
        ({"board": "library", "block_samples": -1}, "at least 0"),
    ],
)
def test_a_board_that_cannot_be_is_refused(target, words):
    with pytest.raises(fxhekm.InputError, match=words):
        small_duct(target=target)


def test_a_processor_that_is_too_slow_is_refused():
    target = {"board": "library", "cpu": "cortex-m0plus", "cpu_hz": 48_000_000}
    assert 0 < fxhekm_codegen.build(small_duct(noise__seconds=0.5, target=target)).load < 1
    with pytest.raises(fxhekm.InputError, match="misses its deadline"):
        fxhekm_codegen.build(small_duct(noise__seconds=0.5, target=target | {"cpu_hz": 4_000_000}))
