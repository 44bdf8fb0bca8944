"""Generated projects, built by the real PlatformIO with no registry."""

import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from fxhekm.support.locations import EXAMPLES, FIRMWARE
from fxhekm_codegen import generate
from fxhekm_hil import run_hil
from fxhekm_hil.ports.server import Server

# The registry's platforms cannot be had here. These stand in for them, with the defaults that theirs set.
STSTM32 = """
env = DefaultEnvironment()
env.Replace(CC="arm-none-eabi-gcc", CXX="arm-none-eabi-g++", AR="arm-none-eabi-ar", PROGNAME="firmware")
cpu = ["-Os", "-mthumb", "-mcpu=" + env.BoardConfig().get("build.cpu")]
env.Append(CCFLAGS=cpu + ["-Wall"], LINKFLAGS=cpu + ["-Wl,--gc-sections,--relax"], LIBS=["gcc"])
Default(env.Command("$BUILD_DIR/firmware.bin", env.BuildProgram(), "arm-none-eabi-objcopy -O binary $SOURCE $TARGET"))
"""
NATIVE = """
env = DefaultEnvironment()
env.Tool("gcc")
env.Append(CCFLAGS=["-Wall", "-Wextra", "-Wconversion", "-Werror"])
AlwaysBuild(env.Alias("exec", env.BuildProgram(), "./$SOURCE"))
"""


@pytest.fixture
def project(require, paper, tmp_path):
    for module in ("platformio", "SCons"):
        require(importlib.util.find_spec(module), module)
    generate(paper, tmp_path / "my project")
    return tmp_path / "my project"


def pio(project, *arguments, folder=None):
    command = [sys.executable, project / "scripts" / "offline.py", "run", *arguments]
    done = subprocess.run(command, cwd=folder or project, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def install(project, kind, name, version="1.0.0", files=()):
    """Put a package where PlatformIO would have downloaded it."""
    folder = project / ".pio" / "core" / ("platforms" if kind == "platform" else "packages") / name
    identity = {"name": name, "version": version, "title": name}
    manifests = {
        "platform.json" if kind == "platform" else "package.json": json.dumps(identity),
        ".piopm": json.dumps(
            {"type": kind, "name": name, "version": version, "spec": {"owner": "platformio", "name": name}}
        ),
    }
    for file, text in (manifests | dict(files)).items():
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_text(text)


def test_the_local_platform_builds_the_same_image_and_uploads_it(project, firmware, new_board, tmp_path):
    drive = tmp_path / "NODE_F429ZI"
    drive.mkdir()
    (drive / "MBED.HTM").touch()
    os.mkfifo(drive / "firmware.bin")  # like the real drive, it takes the file and then shows it no more
    taker = "import pathlib, sys; f = pathlib.Path(sys.argv[1]); sys.stdout.buffer.write(f.read_bytes()); f.unlink()"
    with (
        Server(new_board(firmware.image)) as server,
        subprocess.Popen([sys.executable, "-c", taker, drive / "firmware.bin"], stdout=subprocess.PIPE) as reader,
    ):
        (project / "own.ini").write_text(f"[env:local]\nupload_flags = --port {server.url}\n")
        try:
            printed = pio(project, "-e", "local", "-t", "upload", "--upload-port", drive)
            uploaded = reader.stdout.read()
        finally:
            reader.kill()
    assert uploaded == firmware.image.read_bytes()
    assert f"It answers on {server.url}" in printed
    assert "warning" not in printed


def test_the_stock_environment_builds_firmware_that_passes_lockstep(project, paper, gcc):
    memory = {"maximum_size": 2 << 20, "maximum_ram_size": 192 << 10}
    board = {"name": "Nucleo", "url": "", "vendor": "ST", "build": {"cpu": "cortex-m4"}, "upload": memory}
    files = {"builder/main.py": STSTM32, "boards/nucleo_f429zi.json": json.dumps(board)}
    install(project, "platform", "ststm32", files=files)
    install(project, "tool", "toolchain-gccarmnoneeabi", "1.120301.0")
    pio(project)
    assert run_hil(paper, "emulator", firmware=project / ".pio" / "build" / "stock" / "firmware.bin").passed


def test_the_own_firmware_example_cancels_with_the_core_as_a_library(project, tmp_path):
    example = Path(
        shutil.copytree(EXAMPLES / "own_firmware", tmp_path / "own", ignore=shutil.ignore_patterns("generated", ".pio"))
    )
    project = project.rename(example / "generated")
    install(project, "platform", "native", files={"builder/main.py": NATIVE})
    printed = pio(project, "-t", "exec", folder=example)
    assert re.search(r"fxhekm @ \d", printed)
    assert float(re.search(r"Noise power left: (\S+) %", printed)[1]) < 1


def test_generate_is_repeatable_and_keeps_edits(cli, paper_file, tmp_path):
    def contents(folder):
        return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    first, second = tmp_path / "first", tmp_path / "second"
    for folder in (first, second, first):
        assert cli("generate", paper_file, "--out", folder).status == 0
    assert contents(first) == contents(second)
    assert not any(str(EXAMPLES.parent).encode() in data for data in contents(first).values())

    (first / "platformio.ini").write_text("; mine")
    refused = cli("generate", paper_file, "--out", first)
    assert refused.status == 2 and "platformio.ini" in refused.err and "--force" in refused.err
    assert (first / "platformio.ini").read_text() == "; mine"
    assert cli("generate", paper_file, "--out", first, "--force").status == 0
    assert contents(first) == contents(second)


def test_the_librarys_version_is_the_packages():
    package = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    assert json.loads((FIRMWARE / "core" / "library.json").read_text())["version"] == package["version"]
