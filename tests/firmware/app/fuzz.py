"""Fuzz the firmware's application under ASan and UBSan. It needs clang with libFuzzer.

python tests/firmware/app/fuzz.py --seconds 600 --arithmetic fixed --out /tmp/fuzz
"""

import argparse
import random
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np

import fxhekm
from fxhekm.core.numbers import ARRAYS, PARAMS
from fxhekm.support.compiler import WARNINGS
from fxhekm.support.locations import FIRMWARE
from fxhekm_codegen.headers import headers
from fxhekm_hil.wire.protocol import SPAN, START, Command, Region, frame

RAW, PACKET, LONG_PACKET, SAMPLES, RESET, FLASH, RECORD, TROUBLE = range(8)

# Every feature is on, the limit is easy to reach, and odd lengths leave no padding to hide an overrun.
DESIGN = {
    "sample_rate": 1000,
    "plant": {"primary": [0, 0, 0, 1, 0.5], "secondary": [0, 0.8, 0.3], "feedback": [0, 0.1, 0.05, 0.02]},
    "noise": {"reference": {"alpha": 2}, "samples": 1000},
    "controller": {"taps": 9, "whitening_taps": 3, "output_limit": 0.1, "dc_block_hz": 50, "delay_compensation": True},
}
# The general loop, with channels of which no two counts are equal, and each of its stages.
GENERAL = {
    "plant.primary": [[[0, 0, 0, 1, 0.5]], [[0, 0, 0, 0.4, -1]], [[0, 0, 1]]],
    "plant.secondary": [[[0, 0.8, 0.3], [0, 0.2]], [[0, 0.1], [0, -0.7, 0.2]], [[0, 0.3], [0, 0, 0.4]]],
    "plant.feedback": [[[0, 0.1, 0.05, 0.02], [0, 0, 0.1]]],
    "controller.structure": "hybrid",
    "controller.tracking": True,
}
VARIANTS = {"plain": {}, "general": GENERAL, "decimated": {"controller.decimation": 2, "controller.dc_block_hz": 25}}


def seeds(core):
    """Sessions that reach every command and mode, and step just over each bound, for the fuzzer to spoil further."""

    def step(operation, data=b""):
        return bytes([operation, len(data)]) + data

    def ask(command, payload=b"", operation=PACKET):
        return step(operation, bytes([command, dice.randrange(256)]) + payload)

    def start(mode, amplitude=0, samples=0, skip=0, loudspeaker=b""):
        return ask(Command.START, START.pack(mode, amplitude, samples, skip, 300) + loudspeaker)

    def put(name, value):
        return ask(Command.WRITE, SPAN.pack(Region.PARAMS, 4 * PARAMS.index(name)) + struct.pack("<i", value))

    dice = random.Random(0)
    sound, commit = step(SAMPLES, dice.randbytes(120)), ask(Command.COMMIT, bytes(8))
    heavy = np.full_like(core.arrays["weights"][:60], 2**30 if core.arithmetic == "fixed" else 1000)
    loud = ask(Command.WRITE, SPAN.pack(Region.WEIGHTS, 0) + heavy.tobytes()) + commit + start(3) + sound
    ends = [4 * len(PARAMS), *(array.nbytes for array in list(core.arrays.values())[:6]), heavy.nbytes, 600]
    last_bytes = [SPAN.pack(region, max(end - 1, 0)) for region, end in enumerate(ends)]
    last_bytes += [SPAN.pack(Region[name.upper()], max(core.arrays[name].nbytes - 1, 0)) for name in ARRAYS[6:]]
    looks = ask(Command.STATUS) + ask(Command.FETCH) + ask(Command.ROOM)
    sessions = [
        step(RAW, frame(bytes([Command.STATUS, 1])) * 2),
        start(1) + ask(Command.STEP, dice.randbytes(240)) + ask(Command.STEP, bytes(6), LONG_PACKET),
        ask(Command.WRITE, SPAN.pack(Region.CAPTURE, 0) + dice.randbytes(240)) + start(2, 0, 40, 20) + sound + looks,
        start(3) + sound + looks + ask(Command.CAPTURE, struct.pack("<I", 9)) + sound + ask(Command.STOP),
        step(TROUBLE, b"\x09") + start(4, 500, 50) + sound + looks,
        ask(Command.SAVE) + ask(Command.SAVE) + step(RECORD, b"\x50\x80\x01") + step(RESET) + ask(Command.HELLO)
        + start(3) + sound + ask(Command.STOP) + ask(Command.FORGET),
        start(4, core.params["output_limit"] + 1, 50) + sound,
        *(start(4, 500, 50, 0, bytes([number])) + sound for number in range(3)),
        start(2, 0, 101) + sound * 2,
        *(start(1) + ask(Command.READ, SPAN.pack(region, 0) + b"\4\0") for region in Region),
        *(ask(Command.WRITE, span + b"\1\2") + start(1) + ask(Command.READ, span + b"\2\0") for span in last_bytes),
        *(put(name, value + 1) + loud for name, value in core.params.items()),
        *(put(name, core.params[name] + 1) + put("primary_taps", 1) + loud for name in PARAMS[:5]),
    ]  # fmt: skip
    return [ask(Command.HELLO) + session for session in sessions]


def build(arithmetic, folder, app=FIRMWARE / "app", optimise="-O1", variant="plain"):
    """Compile the fuzzer into `folder`, with its seeds in `folder`/corpus."""
    setup = fxhekm.prepare(fxhekm.Design.from_values(DESIGN).with_values(VARIANTS[variant])).with_arithmetic(arithmetic)
    (folder / "corpus").mkdir(parents=True, exist_ok=True)
    for name, text in headers(setup).items():
        (folder / name).write_text(text)
    for number, seed in enumerate(seeds(setup.core)):
        (folder / "corpus" / f"seed-{number}").write_bytes(seed)
    sources = [Path(__file__).with_suffix(".c"), *sorted(app.glob("*.c")), *sorted((FIRMWARE / "core").glob("*.c"))]
    checks = [
        "-fsanitize=fuzzer,address,undefined,float-cast-overflow",
        "-fno-sanitize-recover=all",
        "-DFXHEKM_FEW_COPIES",
    ]
    includes = [f"-I{path}" for path in (folder, app, FIRMWARE / "core")]
    command = ["clang", "-std=c99", optimise, "-g", *WARNINGS, *checks, *includes, *sources, "-o", folder / "fuzz"]
    subprocess.run(command, check=True)


def run(folder, *options, **how):
    """Run the fuzzer. An input that breaks a promise is left in `folder`."""
    command = [folder / "fuzz", "corpus", "-max_len=2048", "-timeout=60", "-print_final_stats=1", *options]
    return subprocess.run(command, cwd=folder, check=False, **how)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--arithmetic", choices=["fixed", "float32"], default="fixed")
    parser.add_argument("--out", type=Path, required=True, help="for the fuzzer, its corpus and its findings")
    parser.add_argument("--variant", choices=VARIANTS, default="plain")
    given = parser.parse_args()
    build(given.arithmetic, given.out.resolve(), variant=given.variant)
    sys.exit(run(given.out.resolve(), f"-max_total_time={given.seconds}").returncode)
