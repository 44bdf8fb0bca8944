"""The manual against the code."""

import importlib
import re
import shlex

import pytest

from fxhekm_cli.main import COMMANDS
from released.interface import PACKAGES, ROOT, flags

PAGES = {path: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))}
SOURCES = (".py", ".c", ".h", ".cpp", ".ino", ".toml", ".ini", ".jinja")
WORDS = set(re.findall(r"[\w-]+", " ".join(PAGES.values())))


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_is_documented(package):
    assert set(importlib.import_module(package).__all__) - WORDS == set()


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_documented_and_every_documented_flag_exists(command):
    for flag in flags(command):
        source_key = flag[2:].replace("-", "_") if command == "inspect" else flag  # the manual lists these as keys
        assert {flag, f"--no-{flag[2:]}", source_key} & WORDS
    lines = re.findall(rf"^(?:\S*/)?fxhekm {command}\b(.*)$", "\n".join(PAGES.values()), re.MULTILINE)
    used = {word.split("=")[0] for line in lines for word in shlex.split(line.rstrip("\\"), True) if word[:2] == "--"}
    assert used - flags(command) == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / file).resolve() if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    assert page == ROOT / "README.md" or page.relative_to(ROOT).as_posix() in PAGES[ROOT / "README.md"]


def test_every_page_that_the_source_names_exists():
    folders = ("bench", "codegen", "examples", "firmware", "hil", "host", "tests")
    files = [file for folder in folders for file in (ROOT / folder).rglob("*") if file.suffix in SOURCES]
    named = {page for file in files for page in re.findall(rb"(?<![\w/])docs/[\w/-]+\.md", file.read_bytes())}
    assert named
    assert {page for page in named if not (ROOT / page.decode()).exists()} == set()


def test_every_file_that_the_manual_names_exists():
    paths = r"(?<![\w/-])(?:bench|codegen|examples|firmware|hil|host|tests)/[\w/.-]*\w"
    named = {path for page in PAGES.values() for path in re.findall(paths, page)}
    assert {path for path in named if "NAME" not in path and not (ROOT / path).exists()} == set()
