"""A design's plant and noise, on the converters of an emulated board."""

import numpy as np

from fxhekm import Setup
from fxhekm.internals import Noise, Rig


class PlantWiring:
    """A `Wiring`. Each time the converters start, so does the noise, and `rig` records the run."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.noise_on = True  # from the next start; the sensor's own noise is always there
        self.restart()

    def restart(self) -> None:
        scenario, noise = self.setup.scenario, self.setup.scenario.first
        if not self.noise_on:
            hiss = np.random.default_rng([scenario.seed, 0, 4]).normal(0, scenario.sensor_std, scenario.samples)
            noise = Noise(np.zeros(scenario.samples), hiss, hiss)
        self.rig = Rig(scenario, self.setup.controller.ranges, noise)

    def reference(self) -> float:
        return self.rig.reference()

    def error(self, output: float) -> float:
        return self.rig.error(output)
