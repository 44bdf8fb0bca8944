"""The impulse response of a model given as polynomials in 1/z."""

from collections.abc import Sequence

import numpy as np

from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_FILTER_ORDER, MAX_RESPONSE_SAMPLES, check_limit

_TAIL_ENERGY = 1e-14  # the share left out: -140 dB, below the rounding of float32


def impulse_response(sections: Sequence[tuple[Floats, Floats]], name: str) -> Floats:
    """The response of (numerator, denominator) sections in series, until it has died away.

    `name` is the denominator's, for messages.
    """
    from scipy.signal import lfilter

    check_limit(sum(len(denominator) - 1 for _, denominator in sections), MAX_FILTER_ORDER, "poles")
    check_limit(len(sections), MAX_FILTER_ORDER, "sections")
    radius = max(_pole_radius(denominator, name) for _, denominator in sections)
    decay = np.log(_TAIL_ENERGY) / (2 * np.log(radius)) if radius else 0
    # Twice the slowest pole's own time allows for repeated poles, which decay later.
    length = sum(len(numerator) + len(denominator) for numerator, denominator in sections) + 2 * int(decay) + 64
    if length > MAX_RESPONSE_SAMPLES:
        raise InputError(
            f"the denominator '{name}' is all but unstable: a pole of radius {radius:.9f} rings for over "
            f"{MAX_RESPONSE_SAMPLES // 2:,} samples. Fit the model again, or save its impulse response."
        )
    response = np.zeros(length)
    response[0] = 1
    for numerator, denominator in sections:
        response = lfilter(numerator, denominator, response)
    peak = np.max(np.abs(response))
    if not 0 < peak < np.inf:
        return response  # refused later, as any such response is
    remaining = np.cumsum((response[::-1] / peak) ** 2)[::-1]
    return response[: np.count_nonzero(remaining > (_TAIL_ENERGY if radius else 0) * remaining[0])]


def _pole_radius(denominator: Floats, name: str) -> float:
    if abs(denominator[0]) <= 1e-30 * np.max(np.abs(denominator)):
        raise InputError(f"the denominator '{name}' starts with 0. Give coefficients of 1, 1/z, 1/z² and so on.")
    radius = float(np.max(np.abs(np.roots(denominator)), initial=0))
    if radius >= 1:
        raise InputError(
            f"the denominator '{name}' is unstable: it has a pole of radius {radius:.6g}, and all must be below 1. "
            "Check that the numerator and the denominator are not swapped, and that the model is in z, not s."
        )
    return radius
