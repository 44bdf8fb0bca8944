"""Choosing what a design leaves open, by simulating candidates."""

from fxhekm.tuning.result import Tuning
from fxhekm.tuning.tuner import tune

__all__ = ["Tuning", "tune"]
