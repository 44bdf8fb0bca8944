"""The cost of a point in the search: the noise it leaves, and the time it takes on the board."""

import math
from collections.abc import Sequence
from dataclasses import replace

from fxhekm.core.board_load import predicted_load
from fxhekm.core.numbers import CoreData, core_data
from fxhekm.setups import defaults
from fxhekm.setups.assembly import assemble
from fxhekm.setups.preparation import Setup
from fxhekm.support.errors import InputError
from fxhekm.support.threads import in_order
from fxhekm.tuning.ordeals import Ordeal
from fxhekm.tuning.search import Point
from fxhekm.tuning.space import Space

LOAD_BUDGET = 0.85  # of the sample period
LOAD_DB = 0.3  # the price of a whole period: of two equal controllers, the cheaper wins
UNCOMPENSATED_DB = 0.15  # without delay compensation, a tone that the ordeals lack may upset the loop
OVERLOAD_DB = 1.0  # the price of missing the budget of a board that the design does not name
HOPELESS_DB = 0.4  # a point this much worse in the first ordeal is spared the others
# The search stops after about this many multiplications, so that its result does not depend on the computer.
WORK = 1.3e11
OVERHEAD_TAPS = 600  # what a sample costs beside its filters
MIN_RUNS, MAX_RUNS = 40, 900


class Judge:
    def __init__(
        self, setup: Setup, space: Space, ordeals: Sequence[Ordeal], binding: bool, workers: int | None
    ) -> None:
        self._space, self._ordeals, self._workers = space, ordeals, workers
        self._board, self._binding = setup.design.tables.target.board, binding
        self._arithmetic = "float32" if setup.arithmetic == "float64" else setup.arithmetic
        self.residuals: dict[Point, list[float]] = {}  # of each ordeal
        self._runs = 0
        c, stage = setup.controller, setup.scenario.stages[0]
        taps = OVERHEAD_TAPS + 3 * c.taps + len(c.secondary) + 2 * (len(stage.secondary) + len(stage.feedback))
        samples = sum(len(noise.x) for noise in ordeals[0].noises)
        self._allowed = min(max(WORK / (taps * samples), MIN_RUNS), MAX_RUNS)

    def spent(self) -> float:
        """The fraction of the search's work that is done."""
        return min(self._runs / self._allowed, 1.0)

    def fits(self, point: Point) -> bool:
        return defaults.within_budget(*self._space.values(point), self._board, LOAD_BUDGET)

    def costs(self, points: Sequence[Point], best: Point | None) -> list[float]:
        """In dB; infinite for a point that cannot run, or is clearly worse than `best`."""
        prices = {point: self._price(point, best) for point in points}
        cores = {point: core for point in points if prices[point] < math.inf and (core := self._core(point))}
        self._run(cores, 1)
        if best in self.residuals:
            bar = self.residuals[best][0] + self._price(best, None) + HOPELESS_DB + self._slack(best)
            cores = {point: core for point, core in cores.items() if self.residuals[point][0] + prices[point] < bar}
        self._run(cores, len(self._ordeals))
        return [prices[point] + self._mean(point) if point in cores else math.inf for point in points]

    def _slack(self, point: Point) -> float:
        """How much a rival could win back in the other ordeals, were it to do as well there as in the first."""
        first = self.residuals[point][0]
        return max(self._mean(point) - sum(ordeal.cost(first) for ordeal in self._ordeals), 0)

    def _mean(self, point: Point) -> float:
        return sum(ordeal.cost(db) for ordeal, db in zip(self._ordeals, self.residuals[point], strict=True))

    def _run(self, cores: dict[Point, CoreData], count: int) -> None:
        """Put each point through those of the first `count` ordeals that it has not had."""
        jobs = [(at, ordeal) for at in cores for ordeal in self._ordeals[len(self.residuals.get(at, ())) : count]]
        done = in_order(lambda job: job[1].residual_db(cores[job[0]]), jobs, self._workers)
        for (point, _), residual in zip(jobs, done, strict=True):
            self.residuals.setdefault(point, []).append(residual)
        self._runs += len(jobs)

    def _price(self, point: Point, best: Point | None) -> float:
        load = self._load(point)
        price = LOAD_DB * load + UNCOMPENSATED_DB * (not self._space.values(point)[1].delay_compensation)
        if self.fits(point):
            return price
        # What the user gave may be over budget already. Then only making it worse is barred.
        worse = best is not None and (self.fits(best) or load > self._load(best))
        return math.inf if self._binding and worse else OVERLOAD_DB + price

    def _load(self, point: Point) -> float:
        bench, values = self._space.values(point)
        shape = defaults.shape_of(bench, replace(values, arithmetic=self._arithmetic))
        load = predicted_load(self._board, shape)
        return (shape.taps * (1 + shape.delay_compensation) + shape.whitening_taps) / 256 if load is None else load

    def _core(self, point: Point) -> CoreData | None:
        bench, values = self._space.values(point)
        try:
            levels = bench.optimum(values.taps), bench.energies(values.taps, values.whitening)
            return core_data(assemble(bench, values), self._arithmetic, *levels)
        except InputError:
            return None
