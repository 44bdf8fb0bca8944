"""Giving a controller the microphone samples of another's run, so that their outputs can be compared.

A controller with a feedback estimate subtracts its own past outputs from the reference. In a recording, nothing answers
to those outputs, so the least difference from the recorded run goes round that loop, and grows if its gain is above 1.
Fixed point has no such differences. In float32 they are put into the reference, as the air would have put them.
"""

from collections.abc import Callable, Iterator

import numpy as np

from fxhekm.internals import CoreData
from fxhekm.support import Samples

BLOCK_SAMPLES = 64
SAFE_LOOP_GAIN = 0.3


def follow(
    step: Callable[[Samples, Samples], Samples], core: CoreData, run: tuple[Samples, Samples, Samples], weights: Samples
) -> Iterator[Samples]:
    """Yield, in blocks, what `step` makes of the x and e in `run` = (x, y, e). `weights` are that run's, as stored."""
    x, y, e = run
    echo = core.arrays["feedback"].astype(np.float64)
    if core.arithmetic == "fixed" or not len(echo):
        for at in range(0, len(x), BLOCK_SAMPLES):
            yield step(x[at : at + BLOCK_SAMPLES], e[at : at + BLOCK_SAMPLES])
        return

    # A block's own differences come too late for it, so it ends before enough of the echo has arrived to matter.
    gain = max(float(np.abs(np.fft.rfft(np.nan_to_num(weights), 4 * max(len(weights), 1))).max()), 1.0)
    size = min(1 + int(np.searchsorted(gain * np.cumsum(np.abs(echo)), SAFE_LOOP_GAIN)), BLOCK_SAMPLES)
    heard = np.r_[x, np.zeros(len(echo))].astype(np.float64)
    for at in range(0, len(x), size):
        end = min(at + size, len(x))
        outputs = step(heard[at:end], e[at:end])
        heard[at + 1 : end + len(echo)] += np.convolve(np.nan_to_num(outputs - y[at:end]), echo)
        yield outputs
