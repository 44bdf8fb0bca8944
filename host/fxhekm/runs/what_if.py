"""A design with some keys changed, to try a remedy before it is offered."""

import logging
from collections.abc import Mapping
from typing import Any

from fxhekm.designs.design import Design
from fxhekm.setups.preparation import Setup, prepare
from fxhekm.support.errors import InputError


def redesigned(design: Design, changes: Mapping[str, Any]) -> Setup | None:
    """None if that is refused. It has no variants."""
    notes = logging.getLogger("fxhekm")
    level = notes.level
    notes.setLevel(logging.ERROR)  # they would be about a design that the user never wrote
    try:
        setup = prepare(design.with_values({"plant.variants": None, **changes}))
        return setup if setup.arithmetic == "float64" or setup.core else None
    except InputError:
        return None
    finally:
        notes.setLevel(level)
