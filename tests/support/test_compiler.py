"""Finding a C compiler."""

import sys

import pytest

from fxhekm.support import ToolchainError, compiler, host_compiler


@pytest.fixture
def install(tmp_path, monkeypatch):
    """install(name, script): put a program on a PATH that holds nothing else."""
    folder = tmp_path / "Program Files"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.delenv("CC", raising=False)

    def write(name, script):
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
        return str(folder / name)

    return write


def test_a_cc_that_fails_gives_way_to_the_next_and_then_to_zig(install, monkeypatch):
    install("cc", "echo 'xcode-select: note: No developer tools were found' >&2; exit 1")
    monkeypatch.setattr(compiler.importlib.util, "find_spec", lambda _: None)
    with pytest.raises(ToolchainError, match=r"pip install ziglang.*cc is installed, but fails: xcode-select"):
        host_compiler()
    monkeypatch.setattr(compiler.importlib.util, "find_spec", lambda name: name == "ziglang")
    assert host_compiler() == [sys.executable, "-m", "ziglang", "cc"]
    install("clang", "exit 0")
    assert host_compiler() == ["clang"]


@pytest.mark.parametrize(
    ("system", "given", "words"),
    [
        ("win32", r"C:\msys64\bin\gcc.exe -m64", [r"C:\msys64\bin\gcc.exe", "-m64"]),
        ("win32", r'"C:\Program Files\clang.exe" -I\\host\o' "'b", [r"C:\Program Files\clang.exe", r"-I\\host\o'b"]),
        ("linux", r"ccache my\ cc '-DA=#1'", ["ccache", "my cc", "-DA=#1"]),
    ],
)
def test_cc_is_split_as_its_system_would(monkeypatch, system, given, words):
    monkeypatch.setenv("CC", given)
    monkeypatch.setattr(compiler.shutil, "which", lambda _: None)
    monkeypatch.setattr(sys, "platform", system)
    assert host_compiler() == words


def test_cc_may_be_a_path_with_spaces_but_not_half_a_quotation(install, monkeypatch):
    monkeypatch.setenv("CC", path := install("gcc", "exit 0"))
    assert host_compiler() == [path]
    monkeypatch.setenv("CC", '"gcc')
    with pytest.raises(ToolchainError, match="no closing quotation"):
        host_compiler()
