"""The specification behind resampling filters. It mirrors firmware/core/fxhekm_decimation.h."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fxhekm.control.controller import Controller
from fxhekm.control.specification import Specification


class Decimated(Specification):
    """Both calls run at the converters' rate. The output is one fast sample late."""

    def __init__(self, controller: Controller) -> None:
        super().__init__(controller)
        c = controller
        self._heard = np.zeros((len(c.resampling), c.references + c.microphones))  # newest first
        self._slow = np.zeros((len(c.resampling) // c.decimation, c.loudspeakers))
        self._played, self._fast_phase = np.zeros(c.loudspeakers), 0

    def output(self, x: ArrayLike) -> Any:
        self._heard[1:] = self._heard[:-1]
        self._heard[0, : self._references] = x
        return float(self._played[0]) if len(self._played) == 1 else self._played

    def adapt(self, error: ArrayLike) -> None:
        c = self._c
        self._heard[0, self._references :] = error
        if not self._fast_phase:
            heard = c.resampling @ self._heard
            self._slow[1:] = self._slow[:-1]
            self._slow[0] = super().output(heard[: self._references])
            super().adapt(heard[self._references :])
        most = c.output_limit or np.inf
        self._played = np.clip(c.decimation * c.resampling[self._fast_phase :: c.decimation] @ self._slow, -most, most)
        self._fast_phase = (self._fast_phase + 1) % c.decimation


def specification_of(controller: Controller) -> Specification:
    """The float64 controller, to be called at the converters' rate."""
    return Decimated(controller) if controller.decimation > 1 else Specification(controller)
