"""Giving a controller the microphone samples of another's run, so that their outputs can be compared.

A controller subtracts its own past outputs from the reference, and with feedback control adds them to the error. In a
recording, nothing answers to those outputs, so the least difference from the recorded run goes round that loop, and
grows if its gain is above 1. Fixed point has no such differences. In float32 they are put into the microphones, as the
air would have put them.
"""

from collections.abc import Callable, Iterator

import numpy as np

from fxhekm import Setup
from fxhekm.internals import columns, matrix, padded, plain
from fxhekm.support import Floats, Samples
from fxhekm_hil.device.settings import air_paths

BLOCK_SAMPLES = 64
SAFE_LOOP_GAIN = 0.3


def follow(
    step: Callable[[Samples, Samples], Samples],
    setup: Setup,
    run: tuple[Samples, Samples, Samples],
    weights: Floats,
    rounding: float = 0.0,
) -> Iterator[Samples]:
    """Yield, in blocks, what `step` makes of the x and e in `run` = (x, y, e). `weights` are that run's last.

    The recorded y may be off by `rounding`, which is no difference.
    """
    x, y, e = run
    loop = _loop(setup)
    if setup.arithmetic == "fixed" or not loop.any():
        for at in range(0, len(e), BLOCK_SAMPLES):
            yield step(x[at : at + BLOCK_SAMPLES], e[at : at + BLOCK_SAMPLES])
        return

    # A block's own differences come too late for it, so it ends before enough of them have arrived to matter.
    responses = np.fft.rfft(np.nan_to_num(weights) / setup.core.weight_unit, 4 * max(len(weights), 1), axis=0)
    gain = max(float(np.abs(matrix(responses)).sum(axis=2).max()), 1.0)
    arrived = gain * np.cumsum(np.abs(loop).sum(axis=2).max(axis=1))
    size = int(np.clip(np.searchsorted(arrived, SAFE_LOOP_GAIN), 1, BLOCK_SAMPLES))
    heard, references = padded(np.column_stack([x, e]).astype(np.float64), 0, len(loop)), columns(x).shape[1]
    for at in range(0, len(e), size):
        end = min(at + size, len(e))
        outputs = step(plain(heard[at:end, :references]), plain(heard[at:end, references:]))
        apart = columns(np.nan_to_num(outputs - y[at:end]))
        for now, difference in enumerate(apart - np.clip(apart, -rounding, rounding), at):
            heard[now : now + len(loop)] += loop @ difference
        yield outputs


def _loop(setup: Setup) -> Floats:
    """From the loudspeakers to the references and then the errors, as far as the controller counts on hearing them."""
    secondary, feedback = air_paths(setup, setup.core)
    paths = feedback, -secondary * (setup.controller.structure != "feedforward")
    length = max(map(len, paths))
    return np.concatenate([padded(path, 0, length - len(path)) for path in paths], axis=1)
