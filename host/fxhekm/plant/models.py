"""The plants that come from physics."""

from fxhekm.designs.schema import Duct, Room
from fxhekm.plant.duct import duct_paths
from fxhekm.plant.room import room_paths
from fxhekm.support.arrays import Floats


def modelled_paths(model: Duct | Room, sample_rate: float) -> dict[str, Floats]:
    """By the name of each path that the model has."""
    return duct_paths(model, sample_rate) if isinstance(model, Duct) else room_paths(model, sample_rate)
