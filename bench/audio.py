"""The sound card's callback: its share of its period, and the memory of ten minutes in live mode.

    python bench/audio.py [load | memory]

`load` calls the callback by hand, and sets this thread's CPU time against the period. `memory` needs Linux, jackd and
the tests' rig, which it runs faster than real time.
"""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import fxhekm
import fxhekm_hil
from fxhekm.setups.deadline import load_of
from fxhekm_hil.ports.audio.address import parse
from fxhekm_hil.ports.audio.card import Card
from fxhekm_hil.wire import protocol

RATE, BLOCK, SECONDS, MINUTES = 48000, 64, 2, 10
ROUND_TRIP, PATH_TAPS = 720, 240  # 15 ms, and 5 ms of air
FILTER_S = 0.008  # the span of the weights


def setup_of(channels: int, decimation: int) -> fxhekm.Setup:
    """One reference, with whitening, delay compensation and the supervisor."""
    rng = np.random.default_rng(0)

    def path(delay: int) -> list[float]:
        return [*[0] * delay, *(0.1 * rng.normal(size=PATH_TAPS) * np.exp(-np.arange(PATH_TAPS) / 60)).tolist()]

    rows = range(channels)
    plant = {
        "primary": [[path(ROUND_TRIP + 100)] for _ in rows],
        "secondary": [[path(ROUND_TRIP) for _ in rows] for _ in rows],
    }
    controller = {"taps": round(FILTER_S * RATE / decimation), "decimation": decimation, "tracking": False}
    controller |= {"whitening_taps": 16, "delay_compensation": True}
    controller["secondary_taps"] = (ROUND_TRIP + PATH_TAPS) // decimation
    noise = {"reference": {"blade_hz": 110}, "seconds": SECONDS}
    tables = {"plant": plant, "noise": noise, "controller": controller, "target": {"board": "audio"}}
    return fxhekm.prepare(fxhekm.Design.from_values({"sample_rate": RATE, **tables}))


def shares(setup: fxhekm.Setup) -> np.ndarray:
    """Of each block's period, while the card hears what the simulation's microphones did."""
    c, signals = setup.controller, fxhekm.simulate(setup).signals
    card = Card(setup, parse("audio:", c.references, c.microphones, c.loudspeakers))
    live = protocol.START.pack(protocol.MODES.index("live"), 0, 0, 0, 0)
    for request in (bytes([protocol.Command.HELLO, 0]), bytes([protocol.Command.START, 1]) + live):
        card.serve(protocol.frame(request))
    heard = np.column_stack([signals.x / c.ranges.reference, signals.e / c.ranges.error]).astype(np.float32)
    output, null, times = card.ffi.new("float[]", BLOCK * c.loudspeakers), card.ffi.NULL, []
    for block in heard.reshape(-1, BLOCK * heard.shape[1]):
        given, start = card.ffi.from_buffer("float[]", block), time.thread_time()
        card.firmware.card_callback(given, output, BLOCK, null, 0, null)
        times.append(time.thread_time() - start)
    assert any(output), "the controller did not run"
    card.close()
    return np.array(times) * RATE / BLOCK


def load() -> None:
    print(f"Fixed point at {RATE} Hz, in blocks of {BLOCK}\n")
    print(
        "| Channels | Decimation | Taps | Mean | 99th percentile | As `design` counts it |\n|---|---|---|---|---|---|"
    )
    for channels, decimation in ((1, 1), (1, 6), (4, 1), (4, 6)):
        setup = setup_of(channels, decimation)
        found, c, predicted = shares(setup), setup.controller, load_of(setup)
        print(
            f"| 1 × {channels} × {channels} | {decimation} | {c.taps} + {len(c.secondary)} | {found.mean():.1%} | "
            f"{np.quantile(found, 0.99):.1%} | {predicted.fraction if predicted else np.nan:.0%} |"
        )


def resident_mb() -> float:
    status = Path("/proc/self/status").read_text(encoding="utf-8")
    return int(status.partition("VmRSS:")[2].split()[0]) / 1024


def memory() -> None:
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from hil.audio.designs import known
    from hil.audio.studio import PORT, studio

    design = known(15, RATE).design.with_values({"controller.decimation": 6})
    with studio(RATE, "fan", 15) as rig, fxhekm_hil.connect(design, PORT) as device:
        device.start("live")
        subprocess.run(["jack_freewheel", "y"], check=True)
        minute = 1
        for reading in fxhekm_hil.monitor(device, 60 * MINUTES):
            if reading.seconds >= 60 * minute:
                print(f"minute {minute:2}: {resident_mb():.1f} MB resident, {rig()['reduction_db']:.1f} dB")
                minute += 1
        subprocess.run(["jack_freewheel", "n"], check=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("load", "memory"):
        {"load": load, "memory": memory}[name]()
