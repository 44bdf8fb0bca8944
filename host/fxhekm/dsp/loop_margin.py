"""How near a feedback controller's loop is to howling, and how much it amplifies what it cannot cancel.

The controller filters its estimate of the noise, e + ŝ ∗ y, a sample late. With Q = W z⁻¹, the microphones hear
(I − Ŝ Q)(I + (S − Ŝ) Q)⁻¹ of the noise. Every factor is an FIR filter, so the loop is stable exactly when the
determinant of the second does not wind round zero.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fxhekm.dsp.channels import matrix, padded
from fxhekm.support.arrays import Floats

OVERSAMPLING = 8
GAIN_STEP_DB, MAX_GAIN_DB = 0.25, 20.0

Responses = NDArray[np.inexact]  # [frequency, microphone, microphone]


@dataclass(frozen=True)
class LoopMargin:
    stable: bool
    tolerance: float  # the path may be wrong by this fraction of itself, in any way and at any frequency; 0 if unstable
    amplification_db: float  # the most at any frequency; infinite if unstable
    amplified_at: float  # that frequency, in cycles a sample
    gains: Floats = field(default_factory=lambda: np.zeros(0), repr=False, compare=False)  # from 0 to half the rate


def loop_margin(weights: Floats, estimate: Floats, path: Floats) -> LoopMargin:
    """For fixed `weights`, on the true secondary `path`. Of a hybrid's weights, only the feedback part counts."""
    believed, true = _round_trips(weights, estimate, path)
    identity = np.eye(true.shape[1])
    if not _is_stable(closing := identity + true - believed):
        return LoopMargin(False, 0.0, math.inf, math.nan)
    heard = (identity - believed) / closing if len(identity) == 1 else (identity - believed) @ np.linalg.inv(closing)
    gains, returned = _largest_gains(heard), float(_largest_gains(identity - heard).max())
    worst = int(np.argmax(gains))
    tolerance = 1 / returned if returned else math.inf
    return LoopMargin(True, tolerance, 20 * math.log10(gains[worst]), worst / (2 * len(gains) - 2), gains)


def gain_margin_db(weights: Floats, estimate: Floats, path: Floats) -> float:
    """How much stronger or weaker the path may become with the loop still stable, up to `MAX_GAIN_DB`."""
    believed, true = _round_trips(weights, estimate, path)
    rest = np.eye(true.shape[1]) - believed
    for db in np.arange(0, MAX_GAIN_DB + GAIN_STEP_DB, GAIN_STEP_DB):
        if not all(_is_stable(rest + true * 10 ** (sign * db / 20)) for sign in (1, -1)):
            return max(float(db) - GAIN_STEP_DB, 0.0)
    return MAX_GAIN_DB


def _round_trips(weights: Floats, estimate: Floats, path: Floats) -> tuple[Responses, Responses]:
    """Ŝ Q and S Q."""
    microphones = matrix(path).shape[1]
    size = 2 * fft.next_fast_len(OVERSAMPLING * max(len(weights) + max(len(estimate), len(path)), 64) // 2)
    control = fft.rfft(padded(matrix(weights)[:, :, -microphones:], 1), size, axis=0)
    believed, true = (np.einsum("fmk,fkn->fmn", fft.rfft(matrix(h), size, axis=0), control) for h in (estimate, path))
    return believed, true


def _is_stable(closing: Responses) -> bool:
    curve = closing[:, 0, 0] if closing.shape[1] == 1 else np.linalg.det(closing)
    return bool(curve[0].real > 0 and abs(np.angle(curve[1:] * curve[:-1].conj()).sum()) < 1)


def _largest_gains(responses: Responses) -> Floats:
    gains = np.abs(responses[:, 0, 0]) if responses.shape[1] == 1 else np.linalg.norm(responses, 2, axis=(1, 2))
    return np.asarray(gains, dtype=float)
