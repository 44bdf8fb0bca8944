"""Walk through docs/tutorial.md, as its reader would.

Run `python -m cli.tutorial` in tests/ to renew the output that it quotes, and its pictures.
"""

import base64
import contextlib
import io
import re
import shlex
import tempfile
from pathlib import Path

from PIL import Image

from fxhekm_cli.main import main

PAGE = Path(__file__).parents[2] / "docs/tutorial.md"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")
REPORT_PICTURES = {"reduction": "Noise reduction", "spectra": "Spectra"}  # the file, and how its title begins


def walk(folder):
    """Run every command in `folder`. Gives each block of quoted output, with all that its command printed."""
    quotes, printed = [], ""
    with contextlib.chdir(folder):
        for block in BLOCK.finditer(PAGE.read_text(encoding="utf-8")):
            language, text = block.groups()
            if language == "toml":
                Path("pretend.toml").write_text(text, encoding="utf-8")
            elif language == "sh":
                printed = "".join(map(_run, text.splitlines()))
            else:
                quotes.append((block, printed))
    return quotes


def _run(line):
    program, *arguments = shlex.split(line, comments=True)
    assert program == "fxhekm"
    with contextlib.redirect_stdout(io.StringIO()) as out:
        try:
            main(arguments)
        except SystemExit as stop:
            assert not stop.code, f"{line}\n{out.getvalue()}"
    return out.getvalue()


def _today(quoted, printed):
    """The printed line that begins with the same word as each quoted one."""
    lines = {NUMBER.sub("", line).split()[0]: line for line in reversed(printed.splitlines()) if line.strip()}
    return "".join(lines[NUMBER.sub("", line).split()[0]] + "\n" for line in quoted.splitlines())


def _keep(name, image):
    Image.open(io.BytesIO(image)).convert("RGB").quantize(64).save(PAGE.parent / f"images/{name}.png", optimize=True)


def renew(folder):
    page = PAGE.read_text(encoding="utf-8")
    for block, printed in reversed(walk(folder)):
        print(printed)
        page = page[: block.start(2)] + _today(block[2], printed) + page[block.end(2) :]
    PAGE.write_text(page, encoding="utf-8")
    _keep("paths", (folder / "rig-paths.png").read_bytes())
    report = (folder / "fxhekm-out/report.html").read_text(encoding="utf-8")
    for name, title in REPORT_PICTURES.items():
        _keep(name, base64.b64decode(re.search(rf'<img alt="{title}[^"]*" src="[^,]*,([^"]*)"', report)[1]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        renew(Path(scratch))
