"""A design's plant and noise, on the converters of an emulated board."""

from typing import Any

import numpy as np

from fxhekm import Setup
from fxhekm.internals import Noise, Rig


class PlantWiring:
    """A `Wiring`. Each time the converters start, so does the noise, and `rig` records the run."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.channels = channels_of(setup)
        self.noise_on = True  # from the next start; the sensor's own noise is always there
        self.start_at = 0  # the sample of the noise at which the next start is
        self.restart()

    def restart(self) -> None:
        scenario, noise = self.setup.scenario, self.setup.scenario.first
        if not self.noise_on:
            rng = np.random.default_rng([scenario.seed, 0, 4])
            hiss = rng.normal(0, scenario.sensor_std, noise.d.shape)
            noise = Noise(rng.normal(0, scenario.reference_std, noise.x.shape), hiss, hiss)
        if self.start_at:
            noise = Noise(*(np.roll(signal, -self.start_at, axis=0) for signal in (noise.x, noise.d, noise.v)))
        self.rig = Rig(scenario, self.setup.controller.ranges, noise)

    def reference(self) -> Any:
        return self.rig.reference()

    def error(self, output: Any) -> Any:
        return self.rig.error(output)


def channels_of(setup: Setup) -> tuple[int, int, int]:
    """References, error microphones and loudspeakers: the order of the handshake."""
    return setup.scenario.references, setup.scenario.microphones, setup.scenario.loudspeakers
