"""The manual against the code."""

import importlib
import re
import shlex

import pytest

from fxhekm_cli.main import COMMANDS
from released.interface import PACKAGES, ROOT, flags

PAGES = {path: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))}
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / file).resolve() if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    assert page == ROOT / "README.md" or page.relative_to(ROOT).as_posix() in PAGES[ROOT / "README.md"]
