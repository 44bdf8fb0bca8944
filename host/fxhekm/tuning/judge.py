"""The cost of a point in the search: the noise it leaves, the risks it runs, and the time it takes on the board."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from fxhekm.control.settings import Settings
from fxhekm.core.numbers import CoreData, core_data
from fxhekm.dsp.loop_margin import loop_margin
from fxhekm.setups.assembly import assemble
from fxhekm.setups.lengths import is_binding, load_of_values
from fxhekm.setups.preparation import Setup
from fxhekm.setups.workbench import Workbench
from fxhekm.support.errors import InputError
from fxhekm.support.threads import in_order
from fxhekm.tuning.ordeals import Ordeal, Outcome
from fxhekm.tuning.search import Point
from fxhekm.tuning.space import Space

LOAD_BUDGET, TRACKING_BUDGET = 0.85, 0.9  # of the sample period
LOAD_DB = 0.3  # the price of a whole period: of two equal controllers, the cheaper wins
UNCOMPENSATED_DB = 0.15  # without delay compensation, a tone that the ordeals lack may upset the loop
UNGUARDED_DB = 0.12  # for 20 dB less penalty on effort than the default, or none
TRACKING_DB = 1.5  # what it is worth giving up on a steady plant, to keep cancelling on one that changes
CUT_DB = 0.4  # with tracking, for cutting the whole estimate away: the next path may ring for longer than this one
OVERLOAD_DB = 1.0  # the price of missing the budget of a board that the design does not name
HOPELESS_DB = 0.4  # a point this much worse in the first ordeal is spared the others
# A feedback loop is held to these unless [require] has its own: any error in the path that is as large as 3 dB of gain.
STABILITY_MARGIN, AMPLIFICATION_DB = 0.42, 12.0
LOOP_SPARE_DB = 0.3  # other noise leads to somewhat other weights
BREACH_DB = 0.5  # for each dB beyond either
FORBIDDEN_DB = 50.0  # for passing one that is required at all, and again for each dB
# The search stops after about this many multiplications, so that its result does not depend on the computer.
WORK = 1.3e11
SEVERAL_WORK = 3  # times as much for more than one filtered reference
OVERHEAD_TAPS = 600  # what a sample costs beside its filters
MIN_RUNS, MAX_RUNS = 40, 900


class Judge:
    def __init__(
        self, setup: Setup, bench: Workbench, space: Space, ordeals: Sequence[Ordeal], workers: int | None
    ) -> None:
        self._bench, self._space, self._ordeals, self._workers = bench, space, ordeals, workers
        target, self._required = setup.design.tables.target, setup.design.tables.require
        self._board, self._binding = target.description, is_binding(target, setup.scenario)
        self._arithmetic = "float32" if setup.arithmetic == "float64" else setup.arithmetic
        self.outcomes: dict[Point, list[Outcome]] = {}  # of each ordeal
        self.totals: dict[Point, float] = {}  # of the points that have had them all
        self._by_hash: dict[str, list[Outcome]] = {}
        self._runs = 0
        self._breach = cache(self._breach_of)
        c, stage = setup.controller, setup.seen.stages[0]
        branches = c.inputs * c.loudspeakers * c.microphones
        taps = branches * (OVERHEAD_TAPS + 3 * c.taps + len(c.secondary)) + 2 * (
            stage.secondary.size + stage.feedback.size
        )
        samples = sum(len(noise.d) for noise in ordeals[0].noises)
        self._allowed = min(max(WORK * min(branches, SEVERAL_WORK) / (taps * samples), MIN_RUNS), MAX_RUNS)
        self._free_of_board = branches > 1 and not self._binding

    def spent(self) -> float:
        """The fraction of the search's work that is done."""
        return min(self._runs / self._allowed, 1.0)

    def fits(self, point: Point) -> bool:
        budget = TRACKING_BUDGET if self._space.values(point).tracking else LOAD_BUDGET
        return self._free_of_board or self._load(point) <= budget

    def costs(self, points: Sequence[Point], best: Point | None) -> list[float]:
        """In dB; infinite for a point that cannot run, or is clearly worse than `best`."""
        prices = {point: self._price(point, best) for point in points}
        cores = {
            point: core
            for point in points
            if prices[point] < math.inf and (core := self.core_of(self._space.values(point)))
        }
        self._run(cores, 1)
        if best in self.totals:
            bar = self._first(best) + self._price(best, None) + HOPELESS_DB + self._slack(best)
            cores = {point: core for point, core in cores.items() if self._first(point) + prices[point] < bar}
        self._run(cores, len(self._ordeals))
        self.totals |= {point: prices[point] + self._mean(point) + self._breach(point) for point in cores}
        return [self.totals[point] if point in cores else math.inf for point in points]

    def core_of(self, values: Settings) -> CoreData | None:
        """At its own rate, and with no tracking: the ordeals test the controller as it is before that acts."""
        bench = self._bench.under(values)
        try:
            controller = replace(assemble(bench, replace(values, tracking=False)), decimation=1, resampling=np.zeros(0))
            return core_data(controller, self._arithmetic, bench.optimum(values.taps), bench.energies(values))
        except InputError:
            return None

    def outcomes_of(self, core: CoreData) -> list[tuple[Ordeal, Outcome]]:
        self._run({(): core}, len(self._ordeals))
        return list(zip(self._ordeals, self._by_hash[core.hash], strict=True))

    def _first(self, point: Point) -> float:
        return self.outcomes[point][0].residual_db + self._breach(point)

    def _slack(self, point: Point) -> float:
        """How much a rival could win back in the other ordeals, were it to do as well there as in the first."""
        first = self.outcomes[point][0]
        return max(self._mean(point) - sum(ordeal.cost(first) for ordeal in self._ordeals), 0)

    def _mean(self, point: Point) -> float:
        return sum(ordeal.cost(outcome) for ordeal, outcome in zip(self._ordeals, self.outcomes[point], strict=True))

    def _breach_of(self, point: Point) -> float:
        """The price of a feedback loop with too little margin, or too much amplification."""
        bench, required = self._bench.under(self._space.values(point)), self._required
        if not bench.estimate_gain:
            return 0.0
        weights = np.nan_to_num(self.outcomes[point][0].weights) * bench.estimate_gain
        loop = loop_margin(weights, bench.secondary, bench.scenario.stages[0].secondary)
        margin_db = 20 * math.log10(
            (required.stability_margin or STABILITY_MARGIN) / min(max(loop.tolerance, 1e-3), 1e3)
        )
        beyond = margin_db, min(loop.amplification_db, 60) - (required.amplification_db or AMPLIFICATION_DB)
        return sum(
            FORBIDDEN_DB * (1 + db + LOOP_SPARE_DB) if given and db > -LOOP_SPARE_DB else BREACH_DB * max(db, 0)
            for db, given in zip(beyond, (required.stability_margin, required.amplification_db), strict=True)
        )

    def _run(self, cores: dict[Point, CoreData], count: int) -> None:
        """Put each point through those of the first `count` ordeals that its controller has not had."""
        self.outcomes |= {point: self._by_hash.setdefault(core.hash, []) for point, core in cores.items()}
        distinct = {core.hash: core for core in cores.values()}.values()
        jobs = [(core, ordeal) for core in distinct for ordeal in self._ordeals[len(self._by_hash[core.hash]) : count]]
        for (core, _), outcome in zip(jobs, in_order(lambda job: job[1].run(job[0]), jobs, self._workers), strict=True):
            self._by_hash[core.hash].append(outcome)
        self._runs += len(jobs)

    def _price(self, point: Point, best: Point | None) -> float:
        load = self._load(point)
        price = LOAD_DB * (math.log1p(load) if self._free_of_board else load)
        values = self._space.values(point)
        price += UNCOMPENSATED_DB * (not values.delay_compensation) - TRACKING_DB * values.tracking
        price += UNGUARDED_DB * min(max(-self._space.settings(point).get("extra_effort_db", 0) / 20, 0), 1)
        if values.tracking and (lengths := self._space.axes.get("secondary_taps")):
            price += CUT_DB * (1 - (values.secondary_taps or 0) / max(lengths.rungs))
        if self.fits(point):
            return price
        # What the user gave may be over budget already. Then only making it worse is barred.
        worse = best is not None and (self.fits(best) or load > self._load(best))
        if self._binding:
            return math.inf if worse else price + FORBIDDEN_DB * (1 + load)
        return price + OVERLOAD_DB

    def _load(self, point: Point) -> float:
        return load_of_values(self._bench, self._space.values(point), self._board)
