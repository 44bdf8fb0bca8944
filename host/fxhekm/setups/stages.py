"""Defaults for the stages that take the board's time: lengths, whitening, the penalty on effort and the limiter."""

from dataclasses import replace
from typing import Any

import numpy as np

from fxhekm.boards.description import Board
from fxhekm.control.settings import OFF_DB, Settings
from fxhekm.dsp.channels import columns, plain
from fxhekm.dsp.wiener import whitening_filter
from fxhekm.setups.draft import Choice, Draft
from fxhekm.setups.effort import needed_effort
from fxhekm.setups.estimates import lost_energy, whole_estimate
from fxhekm.setups.lengths import SAVINGS, choose_lengths, with_decimation
from fxhekm.setups.step_size import rounded
from fxhekm.setups.workbench import Workbench
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError

WHITENING_DEPTH_DB = 15.0
_RESAMPLING = "the shortest filter that keeps the images of the slow rate below the residual"
OVERDRIVEN = 0.5  # of the loudspeaker's limit: a median output beyond its reach
CLEAN_DRIVE = 0.7  # of that limit: a peak with 4 % distortion


def offer_resampling(draft: Draft, bench: Workbench) -> None:
    """For a decimation that is given."""
    if (factor := draft.settings.decimation) > 1:
        draft.offer("resampling", with_decimation(bench, draft.settings, factor).resampling, _RESAMPLING)
        taps, anew = draft.settings.resampling, "Delete it, and it is chosen anew."
        if not taps or len(taps) % factor:
            raise InputError(f"controller.resampling needs a multiple of {factor} taps. {anew}")
        if not 0.5 <= sum(taps) <= 2:
            raise InputError(f"The taps of controller.resampling should add up to about 1, not {sum(taps):g}. {anew}")
    elif draft.settings.resampling:
        raise InputError("controller.resampling is for a slower rate. Set controller.decimation above 1, or delete it.")


def offer_stages(draft: Draft, bench: Workbench, board: Board, budget: float) -> None:
    """Whatever takes the board's time."""
    offer, whitening_taps = draft.offer, draft.settings.whitening_taps
    offer("supervisor", True, "mutes the loudspeaker if it makes the noise louder")
    if len(bench.scenario.stages[0].feedback):
        offer("feedback_estimate", "exact", "removes the loudspeaker's sound from the reference")
    offer("feedback_estimate", "none", "the plant has no feedback path")
    if draft.settings.effort_db > OFF_DB or draft.settings.structure != "feedforward":
        offer("delay_compensation", True, "the penalty on effort works through it")
    keys = ("taps", "secondary_taps", "whitening", "delay_compensation", "decimation", *SAVINGS)
    free = set(filter(draft.is_open, keys))
    start = draft.settings
    if whitening_taps is not None:
        start = replace(start, whitening=(1.0,) * whitening_taps)
        free.discard("whitening")
    if free:
        found = choose_lengths(
            bench, replace(start, limiter="power") if _limit_binds(bench, start) else start, free, board, budget
        )
        _offer_lengths(draft, bench, found.values, found.bound_db)
        whitening_taps = len(found.values.whitening)
    if draft.is_open("effort_db"):
        for key, choice in effort_choices(bench, draft.settings).items():
            offer(key, choice.value, choice.reason)
    offer_whitening(draft, bench, whitening_taps)
    _offer_limit(draft, bench)


def _offer_lengths(draft: Draft, bench: Workbench, found: Settings, bound_db: float) -> None:
    if found.decimation > 1:
        rate = bench.scenario.sample_rate / found.decimation
        draft.offer("decimation", found.decimation, f"at {rate:g} Hz a filter that is long enough takes far less time")
        draft.offer("resampling", found.resampling, _RESAMPLING)
    reason = f"allows at least {bound_db:.0f} dB; more would learn more slowly, gain too little, or not fit"
    draft.offer("taps", found.taps, reason)
    if found.secondary_taps:
        lost = lost_energy(bench.under(found).scenario, found.secondary_taps)
        draft.offer(
            "secondary_taps", found.secondary_taps, f"the rest holds {lost:.2%} of the path's energy, and costs time"
        )
    if found.delay_compensation:
        draft.offer("delay_compensation", True, "keeps the secondary path's delay and ringing from limiting the step")
    draft.offer("delay_compensation", False, "off: the board has no time for it")
    for key, reasons in SAVINGS.items():
        draft.offer(key, found.value_of(key), reasons[found.value_of(key)])


def effort_choices(bench: Workbench, values: Settings) -> dict[str, Choice]:
    """The penalty on effort that suits these lengths."""
    if not values.delay_compensation:
        return {"effort_db": Choice(OFF_DB, "off: it needs delay compensation")}
    bench = bench.under(values)
    scenario = bench.scenario
    others = [stage.secondary for stage in (scenario.stages[0], *scenario.variants.values()) if scenario.variants]
    if len(bench.secondary) < len(whole_estimate(scenario)):
        others.append(whole_estimate(scenario))
    best, feedback = bench.optimum(values.taps).weights, bool(bench.estimate_gain)
    level, shape = bench.keep(
        ("needed", values.taps, values.tracking),
        lambda: needed_effort(bench.excerpt, best, others, feedback, values.tracking),
    )
    if level <= OFF_DB:
        return {"effort_db": Choice(OFF_DB, "off: no band is idle or in doubt")}
    choices = {
        "effort_db": Choice(level, "keeps the weights small where a wrong secondary path would let them run away")
    }
    if len(shape):
        choices["effort_shape"] = Choice(
            shape.tolist(), "largest where little is to be gained, or the path is in doubt"
        )
    return choices


def limiter_choice(bench: Workbench, values: Settings) -> Choice:
    """With delay compensation, turning the output down is nearly free."""
    if values.delay_compensation or _limit_binds(bench, values):
        return Choice("power", "turns the output down when it reaches its limit, so that it does not buzz")
    return Choice("clip", "the limit is far away, and turning the output down would cost time")


def offer_whitening(draft: Draft, bench: Workbench, taps: int | None) -> None:
    if taps and draft.is_open("whitening"):
        whitening = fit_whitening(bench, draft.settings, taps, WHITENING_DEPTH_DB)
        draft.offer("whitening", whitening, "flattens the spectrum of the filtered noise, so all bands learn alike")
    if taps is not None:
        draft.offer("whitening", [], "off: there is no time or room for it")


def _offer_limit(draft: Draft, bench: Workbench) -> None:
    optimum, most = bench.under(draft.settings).optimum(draft.settings.taps), bench.scenario.loudspeaker_limit
    if most and optimum.output_median > OVERDRIVEN * most:
        draft.offer(
            "output_limit", rounded(CLEAN_DRIVE * most), "the loudspeaker cannot make enough, and distorts above this"
        )
    limiter = limiter_choice(bench, draft.settings)
    draft.offer("limiter", limiter.value, limiter.reason)


def _limit_binds(bench: Workbench, values: Settings) -> bool:
    converters = bench.scenario.converters
    limits = [limit for limit in (values.output_limit, converters and converters.output_range) if limit]
    return bool(limits) and 1.5 * bench.under(values).optimum(values.taps).output_peak > min(limits)


def fit_whitening(bench: Workbench, values: Settings, taps: int, depth_db: float) -> Any:
    """As a design file has it: with several inputs, a row for each tap."""
    bench = bench.under(values)
    # The depth is below x′ itself, whatever the penalty on effort adds to it.
    depths = depth_db + 10 * np.log10(1 + 10 ** (values.effort_db / 10) * bench.excerpt.efforts**2)

    def fit() -> Floats:
        inputs = zip(columns(bench.regressor(values)).T, depths, strict=True)
        return plain(np.column_stack([whitening_filter(x, taps, depth, values.taps) for x, depth in inputs]))

    filters = bench.keep(("fit", taps, depth_db, values.taps, values.effort_db, values.effort_shape), fit)
    return np.vectorize(rounded)(filters, 4).tolist()
