"""Mutates text of every kind that fxhekm parses itself. Each input must give a reading or an `InputError`, and soon.

python tests/readers/fuzz.py [CPU_SECONDS [SEED]] prints each failure, and keeps its input in the current folder.
"""

import logging
import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import fxhekm
from fxhekm.readers import Source, read_measurement
from fxhekm.support.locations import EXAMPLES
from readers import exports
from readers.exports import rows

HANG_CPU_SECONDS = 10
WORDS = [
    *[
        "0",
        "-0",
        "1",
        "-1",
        "1e308",
        "-1e308",
        "1e-320",
        "1e999",
        "nan",
        "inf",
        "99999999999999999999",
        "0x",
        "0xFFFFFFFFF",
        "1e-9",
        "2147483648",
        "²",
        "٣",
        "1_0",
    ],
    *[
        "\n",
        "\n\n",
        "\t",
        ",",
        ";",
        " ",
        '"',
        "'",
        "#",
        "%",
        "*",
        "//",
        "/*",
        "{",
        "}",
        "[",
        "]",
        "(",
        ")",
        ".",
        ":",
        "=",
        "\\",
        "-",
        "e",
        "\ufeff",
        "\xa0",
        "Hz",
        "dB",
        "ms",
        "Time",
        "Phase",
        "X_Value",
        "TIME",
        "s8,8",
    ],
]
OPTIONS = [
    *[{}] * 12,
    *({"channel": channel} for channel in (1, 3, "CH1")),
    *({"time_column": column} for column in (-1, 0, 2)),
    {"variable": "h"}, {"time_unit": "ms"}, {"time_unit": "samples"}, {"decimal": ","}, {"decimal": "."},
    {"sample_rate": 1000}, {"numerator": "NUM", "denominator": "DEN"},
]  # fmt: skip


def seeds() -> list[tuple[str, str]]:
    """Each is a suffix and a text."""
    cases = sorted((Path(__file__).parent / "cases").iterdir())
    stored = [(case.suffix, case.read_text()[:1500]) for case in cases if case.suffix in ".csv.txt.fcf.dat.lvm.uff"]
    texts = [
        *exports.SCOPES.values(),
        *exports.LVM.values(),
        *exports.AUDACITY.values(),
        *(exports.fcf(base, fixed) for base in ("Decimal", "Hexadecimal", "Binary") for fixed in (False, True)),
        *("\n".join([header, *words, ""]) for header, words in exports.DUMPS.items()),
        exports.LVM["no times"].replace("Time\tTime", "Frequency\tFrequency").replace("Right", "Phase"),
        "# Sample rate: 8 kHz\n" + rows("{a}\n"),
        "Zeit [ms];Wert\n" + rows("{t};{a}\n").replace(".", ","),
        "h = [" + rows("{a}, ") + "];\n",
        "Hz,Re,Im\n" + rows("{k},{a},{b}\n"),
        "* Smoothing: None\n* Freq(Hz) SPL(dB) Phase(degrees)\n" + rows("{m}00 7{m} {a}e2\n"),
        "* REW\n0.8 // Peak value before normalisation\n24 // Response length\n1.25E-4 // Sample interval (seconds)\n"
        "-0.001 // Start time (seconds)\n* Data start\n" + rows("{a}\n"),
        "#define N 24\n/* fs = 8000 Hz */\nconst float h[N] = {\n" + rows("{a}f,\n") + "};\n",
        "const int16_t NUM[2][3] = {{1, 0x2, 1}, {1, 0, 0}};\nconst double DEN[2][3] = {{1, -0.5, 0.1}, {1, 0, 0}};\n",
        "# name: h\n# type: matrix\n# rows: 24\n# columns: 1\n" + rows(" {a}\n") + "# name: fs\n# type: scalar\n8000\n",
    ]
    designs = [(".toml", (EXAMPLES / name).read_text(encoding="utf-8")) for name in ("duct.toml", "paper.toml")]
    return [*stored, *((".txt", text) for text in texts), (".frd", rows("{m}0 -{m} {a}e2\n")), *designs]


def mutated(text: str, others: list[tuple[str, str]], rng: random.Random) -> str:
    """One to four edits, of characters, tokens or lines. Half fall in the header."""
    for _ in range(rng.randint(1, 4)):
        pieces = rng.choice([list, re.compile(r"[-+\w.]+|.", re.DOTALL).findall, lambda t: t.splitlines(True)])(text)
        at = rng.randrange(max(1, len(pieces) // rng.choice([1, 4])))
        stop = at + rng.choice([1, 1, 1, 2, 8])
        match rng.randrange(8):
            case 0:
                del pieces[at:stop]
            case 1:
                del pieces[at:]
            case 2:  # long runs find the patterns that backtrack
                pieces[at:stop] *= rng.choice([2, 2, 2, 3, 30, 30_000 // (1 + sum(map(len, pieces[at:stop])))])
            case 3:
                pieces[at:at] = rng.choice(rng.choice(others)[1].splitlines(True))
            case 4:
                pieces = [rng.choice(WORDS) if piece in pieces[at : at + 1] else piece for piece in pieces]
            case 5:
                pieces.insert(at, rng.choice(WORDS))
            case _:
                pieces[at : at + 1] = [rng.choice(WORDS)]
        text = "".join(pieces)[:100_000]
    return text


class Hang(BaseException):
    """Not an Exception, which a reader might report as a damaged file."""


def _hang(*_: object) -> None:
    raise Hang


def trials(seed: int, folder: Path) -> Iterator[tuple[str, Path]]:
    """Without end: "read", "refused" or a traceback, and the input."""
    rng, texts = random.Random(seed), seeds()
    while True:
        suffix, text = rng.choice(texts)
        path, options = folder / f"input{suffix}", rng.choice(OPTIONS)
        path.write_text(mutated(text, texts, rng), encoding="utf-8")
        try:
            if suffix == ".toml":
                fxhekm.load_design(path)
            else:
                stored = read_measurement(Source(path, **options))
                assert stored.samples.ndim == 1 and stored.samples.dtype == float and np.isfinite(stored.samples).all()
                assert np.isfinite([stored.sample_rate or 0, stored.time_zero or 0, stored.gain]).all()
            outcome = "read"
        except fxhekm.InputError:
            outcome = "refused"
        except (Exception, Hang):
            outcome = f"{options}\n{traceback.format_exc(-3)}"
        yield outcome, path


def main(seconds: float = 600, seed: int = 0) -> int:
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("error")
    signal.signal(signal.SIGPROF, _hang)
    counts, seen, slowest, last = Counter[str](), set(), 0.0, time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        for outcome, path in trials(int(seed), Path(folder)):
            signal.setitimer(signal.ITIMER_PROF, HANG_CPU_SECONDS)
            counts[outcome if outcome in ("read", "refused") else "failed"] += 1
            if "\n" in outcome and (place := tuple(re.findall(r"line \d+, in \w+", outcome))) not in seen:
                seen.add(place)
                Path(kept := f"failure-{seed:.0f}-{len(seen)}{path.suffix}").write_bytes(path.read_bytes())
                print(kept, outcome, flush=True)
            slowest, last = max(slowest, time.process_time() - last), time.process_time()
            if last > seconds:
                break
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(
        f"{counts.total():,} inputs in {time.process_time():.0f} s of CPU, the slowest {slowest:.1f} s: {dict(counts)}"
    )
    return bool(seen)


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
