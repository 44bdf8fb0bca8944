"""Time `fxhekm design` on 512 taps and 10 s of noise, and show that memory stays flat as trials grow tenfold.

Then time it on one reference, four loudspeakers and four microphones. Each command runs in a fresh process. Exit
status 1 if memory grows with the trials. Needs Linux or macOS.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from fxhekm.support.threads import core_count

MOST_GROWTH = 1.2
DESIGN = """format = 1
sample_rate = 16000
[plant.duct]
length_m = 3.0
reference_m = 0.3
loudspeaker_m = 2.1
error_m = 2.6
feedback = false
[noise]
reference = { blade_hz = 110, harmonics = 8 }
sensor_std = 0.001
seconds = 10
[controller]
taps = 512
"""
ROOM = """format = 1
sample_rate = 8000
[plant.room]
size_m = [4.0, 3.0, 2.4]
source_m = [[0.4, 1.1, 0.5]]
loudspeaker_m = [[2.5, 1.0, 0.9], [2.5, 1.9, 1.0], [2.4, 1.1, 1.7], [2.6, 1.8, 1.6]]
error_m = [[3.0, 1.2, 1.1], [3.0, 1.7, 1.1], [3.1, 1.2, 1.5], [3.0, 1.7, 1.5]]
reflection = 0.3
[noise]
reference = { blade_hz = 110, harmonics = 8 }
sensor_std = 0.0005
seconds = 10
[controller]
taps = 128
"""


def measure(folder: str, *arguments: str) -> tuple[float, int]:
    """The seconds that a command takes, and its peak resident memory."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "fxhekm_cli", *arguments], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"fxhekm {arguments[0]} failed")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "design.toml").write_text(DESIGN, encoding="utf-8")
        measure(folder, "simulate", "design.toml")  # compiles the core
        tune = ("design", "design.toml", "--out", "tuned.toml")
        (every, memory), (one, _) = measure(folder, *tune), measure(folder, *tune, "--workers", "1")
        print(f"design: {every:.1f} s on {core_count()} cores, {one / every:.2f} times as fast as on one")
        print(f"        {every / 10:.2f} times as long as the noise lasts, in {memory >> 20} MiB")
        Path(folder, "room.toml").write_text(ROOM, encoding="utf-8")
        room, memory = measure(folder, "design", "room.toml", "--out", "room-tuned.toml")
        print(f"1 × 4 × 4: {room:.1f} s, or {room / every:.2f} times as long as one channel, in {memory >> 20} MiB")
        few, many = (measure(folder, "simulate", "tuned.toml", "--trials", str(count))[1] for count in (20, 200))
    print(f"simulate: {few >> 20} MiB for 20 trials and {many >> 20} MiB for 200, or {many / few:.2f} times as much")
    return int(many > MOST_GROWTH * few)


if __name__ == "__main__":
    sys.exit(main())
