"""Whether a prepared design is quick enough for its board."""

import logging
from dataclasses import replace

from fxhekm.core.board_load import Load, load_on
from fxhekm.core.cycle_costs import shape_of
from fxhekm.setups.preparation import Setup
from fxhekm.support.errors import InputError

log = logging.getLogger(__name__)


def load_of(setup: Setup) -> Load | None:
    """The load of a prepared design on the board that it names, or None where it cannot be modelled."""
    return load_on(setup.design.tables.target.description, shape_of(setup.controller, setup.arithmetic))


def check_deadline(setup: Setup) -> Load | None:
    """`load_of`, but raises `InputError` for a design that its board is too slow for. MicroPython only warns."""
    load = load_of(setup)
    if load is None or load.cycles <= load.deadline_cycles:
        return load
    shape = shape_of(setup.controller, setup.arithmetic)
    if (
        setup.design.tables.target.description.kind == "micropython"
    ):  # which may be any board, or be used in lockstep alone
        log.warning(
            "The design is too slow to cancel in real time on a Pico: %s. With these lengths, sample_rate could be "
            'about %d Hz. Lower it, or set target.board = "pico" for the C firmware.',
            load,
            shape.sample_rate * load.deadline_cycles / load.cycles // 10 * 10,
        )
        return load
    board = setup.design.tables.target.description
    if not board.layout and (shape.references + shape.microphones > board.inputs or shape.loudspeakers > board.outputs):
        log.warning(
            "The design has more channels than %s has converters, and is too slow for it as well: %s. "
            "There it can run in lockstep alone.",
            *(board.name, load),
        )
        return load
    blocks = load_on(board, replace(shape, block_update=shape.decimation == 1))
    remedies = [
        remedy
        for remedy, applies in (
            ("lower controller.taps", load.most_taps),
            ("turn controller.block_update on", blocks and blocks.cycles < load.cycles),
            ("turn controller.coarse_step on", setup.settings.allows_coarse_step and not shape.coarse_step),
            ("shorten controller.secondary_taps", shape.secondary_taps > 16),
            ("turn controller.delay_compensation off", shape.delay_compensation),
            ("turn controller.tracking off", shape.tracking),
            ("drop controller.whitening", shape.whitening_taps),
            ('set controller.arithmetic = "fixed"', shape.arithmetic != "fixed"),
        )
        if applies
    ]
    fit = f"At most {load.most_taps} taps would fit" if load.most_taps else "No number of taps would fit"
    raise InputError(
        f"The design misses its deadline on {load.board}: with {shape.taps} taps, a sample takes {load.cycles:,} "
        f"modelled cycles, and {shape.sample_rate:g} Hz allows {load.deadline_cycles:,}. {fit}. "
        f"Lower sample_rate{''.join(f', or {remedy}' for remedy in remedies)}."
    )
