"""Time `fxhekm --help` beside importing NumPy, each in a fresh process. Exit status 1 above three times as long."""

import subprocess
import sys
import time

MOST = 3.0
TURNS = 15
HELP = ("-m", "fxhekm_cli", "--help")
NUMPY = ("-c", "import numpy")


def seconds(arguments: tuple[str, ...]) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


def main() -> int:
    turns = [(seconds(HELP), seconds(NUMPY)) for _ in range(TURNS)]  # in turn, so that a slow spell falls on both
    ours, numpy = map(min, zip(*turns, strict=True))
    print(f"fxhekm --help: {1000 * ours:.0f} ms, {ours / numpy:.2f} times as long as importing NumPy")
    return int(ours > MOST * numpy)


if __name__ == "__main__":
    sys.exit(main())
