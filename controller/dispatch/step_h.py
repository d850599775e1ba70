"""Step H: electricity and heat together at least cost, over a list of intervals.

The paper's five cases are one program here, as purchases and sales are variables of their own. Microgrids that
trade share one balance for electricity and one for heat; who trades with whom is settled in `flows`.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from controller.community.conditions import Floats
from controller.community.units import Chp, Store
from controller.dispatch.equations.chp import chp_equations
from controller.dispatch.equations.frame import CONNECTION_PENALTY, UNSERVED_HEAT_PENALTY, Frame, UnitVariables
from controller.dispatch.equations.heater import heater_equations
from controller.dispatch.equations.store import store_equations
from controller.dispatch.flows import NOTHING_KWH, electric_balance, grid_price
from controller.dispatch.leftovers import Leftovers
from controller.dispatch.lp.model import Model, Solution, Terms, Variable, total
from controller.dispatch.lp.solver import Solver
from controller.dispatch.plan import Schedule, States
from controller.dispatch.problem import Problem
from controller.dispatch.tree import Tree

# A search among on/off decisions over a horizon stops this close to the optimum.
HORIZON_GAP = 5e-4
# Where prices are not unique, heat gets its lowest price first, and then electricity.
_HEAT_FIRST, _ELECTRICITY_NEXT = 1.0, 1e-3
_CURTAIL_LAST = 100.0


def step_h(problem: Problem, leftovers: Leftovers, solver: Solver, priced: bool = True) -> Schedule:
    """The cheapest schedule, for the expected future."""
    looks_ahead = problem.decided < len(problem.conditions)
    # Binaries are added only for the batteries that would otherwise charge and discharge at once.
    one_way: set[int] = set()
    while True:
        step = StepH(problem, leftovers, one_way)
        solution = step.model.solve(solver, step.priced_rows if priced else None, HORIZON_GAP if looks_ahead else 0.0)
        if not (burning := step.burning(solution) - one_way):
            return step.schedule(solution)[: len(problem.conditions)]
        one_way |= burning


@dataclass(slots=True)
class _Site:
    """One microgrid in one interval: what its plant supplies, and what it needs beyond its harvest."""

    number: int
    electric: Terms
    heat: Terms
    electric_need_kwh: float
    heat_need_kwh: float
    heat_load_kwh: float


class StepH:
    """The PuLP model, built as the object is made."""

    def __init__(self, problem: Problem, leftovers: Leftovers, one_way: Collection[int]) -> None:
        self.model = Model("step_h")
        self.priced_rows: dict[int, float] = {}
        self._tree = Tree.of(problem.conditions, problem.other_futures)
        self._fleet, self._conditions = fleet, conditions = problem.fleet, self._tree.conditions
        self._curtailed: dict[tuple[int, int], Variable] = {}
        self._electric_row = np.full(conditions.alone.shape, -1)
        self._heat_row = np.full(conditions.alone.shape, -1)
        self._pipe_kwh: list[float] = fleet.max_heat_exchange_kwh.tolist()
        self._units = self._unit_equations(problem.states, leftovers, one_way)
        limited = np.flatnonzero(np.isfinite(fleet.max_import_kwh) | np.isfinite(fleet.max_export_kwh)).tolist()
        curtailable = np.flatnonzero(fleet.curtailable).tolist()
        prices = zip(conditions.buy_price.tolist(), conditions.sell_price.tolist(), strict=True)
        for t, (sites, alone, (buy, sell)) in enumerate(
            zip(self._sites(), conditions.alone.tolist(), prices, strict=True)
        ):
            buy, sell = buy * self._tree.chance[t], sell * self._tree.chance[t]
            for number in curtailable:
                self._curtailment(t, sites[number])
            for number in limited:
                self._connection_limits(sites[number])
            groups = [[site] for site in sites if alone[site.number]]
            if together := [site for site in sites if not alone[site.number]]:
                groups.append(together)
            for group in groups:
                self._heat_balance(t, group)
                if sell <= buy:
                    self._electric_balance(t, group, buy, sell)
                else:
                    for site in group:
                        self._buy_or_sell(site, buy, sell)

    def _unit_equations(self, states: States, leftovers: Leftovers, one_way: Collection[int]) -> list[UnitVariables]:
        placed, available = self._fleet.community.units, self._conditions.available.T.tolist()
        variables = []
        for n, ((_, microgrid, name, unit), state) in enumerate(zip(placed, self._fleet.states(states), strict=True)):
            frame = Frame(
                self.model, self._fleet.hours, self._tree, available[n], state, reluctance=1 + n / len(placed)
            )
            if isinstance(unit, Chp):
                variables.append(chp_equations(unit, frame))
            elif isinstance(unit, Store):
                variables.append(store_equations(unit, frame, leftovers[microgrid, name], n in one_way))
            else:
                variables.append(heater_equations(unit, frame))
        return variables

    def _sites(self) -> list[list[_Site]]:
        fleet, given = self._fleet, self._conditions
        needs = (
            given.electric_load_kwh - given.pv_kwh,
            given.heat_load_kwh - given.solar_heat_kwh,
            given.heat_load_kwh,
        )
        intervals = [
            [_Site(number, [], [], *need) for number, need in enumerate(row)] for row in np.stack(needs, -1).tolist()
        ]
        places = zip(fleet.site.tolist(), fleet.electric_yield.tolist(), fleet.heat_yield.tolist(), strict=True)
        for unit, (number, electric, heat) in zip(self._units, places, strict=True):
            for variables, sign in ((unit.output, 1.0), (unit.intake or (), -1.0)):
                for sites, variable in zip(intervals, variables, strict=False):
                    if electric:
                        sites[number].electric.append((variable, sign * electric))
                    if heat:
                        sites[number].heat.append((variable, sign * heat))
        return intervals

    def _curtailment(self, t: int, site: _Site) -> None:
        if pv_kwh := float(self._conditions.pv_kwh[t, site.number]):
            reluctance = _CURTAIL_LAST + site.number / self._fleet.sites
            curtailed = self.model.variable("curtailed", 0.0, pv_kwh, reluctance=reluctance)
            self._curtailed[t, site.number] = curtailed
            site.electric.append((curtailed, -1.0))

    def _connection_limits(self, site: _Site) -> None:
        """Import and export stay within their limits, or exceed them by the least amount."""
        excess = self.model.variable("excess", penalty=CONNECTION_PENALTY)
        if math.isfinite(most_kwh := self._fleet.max_import_kwh[site.number]):
            self.model.require(total([*site.electric, (excess, 1.0)]) >= site.electric_need_kwh - most_kwh)
        if math.isfinite(most_kwh := self._fleet.max_export_kwh[site.number]):
            self.model.require(total([*site.electric, (excess, -1.0)]) <= site.electric_need_kwh + most_kwh)

    def _electric_balance(self, t: int, sites: Sequence[_Site], buy_price: float, sell_price: float) -> None:
        """Supply + purchases − sales = need: Equations 28 to 33 in one."""
        terms = [term for site in sites for term in site.electric]
        terms.append((self.model.variable("buy", cost=buy_price), 1.0))
        terms.append((self.model.variable("sell", cost=-sell_price), -1.0))
        row = self.model.balance(terms, sum([site.electric_need_kwh for site in sites]))
        self.priced_rows[row] = _ELECTRICITY_NEXT
        self._electric_row[t, self._numbers(sites)] = row

    def _buy_or_sell(self, site: _Site, buy_price: float, sell_price: float) -> None:
        """With the sell price above the buy price, a binary keeps a microgrid from doing both."""
        reach = [sorted((each * variable.lowBound, each * variable.upBound)) for variable, each in site.electric]
        most_bought_kwh = max(site.electric_need_kwh - sum(least for least, _ in reach), 0.0)
        most_sold_kwh = max(sum(most for _, most in reach) - site.electric_need_kwh, 0.0)
        bought = self.model.variable("buy", 0.0, most_bought_kwh, cost=buy_price)
        sold = self.model.variable("sell", 0.0, most_sold_kwh, cost=-sell_price)
        self.model.balance([*site.electric, (bought, 1.0), (sold, -1.0)], site.electric_need_kwh)
        if most_bought_kwh and most_sold_kwh:
            buying = self.model.variable("buying", 0, 1, binary=True)
            self.model.require(bought <= most_bought_kwh * buying)
            self.model.require(sold <= most_sold_kwh * (1 - buying))

    def _heat_balance(self, t: int, sites: Sequence[_Site]) -> None:
        """Equations 22 and 27. A microgrid behind a limited pipe has a balance of its own."""
        shared, piped = [], []
        for site in sites:
            pipe_kwh = self._pipe_kwh[site.number]
            if pipe_kwh == math.inf or len(sites) == 1:
                shared.append(site)
            else:
                received = self.model.variable("heat_received", -pipe_kwh, pipe_kwh)
                self._meet_heat(t, [site], [(received, 1.0)])
                piped.append((received, -1.0))
        row = self._meet_heat(t, shared, piped)
        self.priced_rows[row] = _HEAT_FIRST
        self._heat_row[t, self._numbers(sites)] = row

    def _meet_heat(self, t: int, sites: Sequence[_Site], piped: Terms) -> int:
        """Supply + unserved − waste = need."""
        terms = [term for site in sites for term in site.heat] + piped
        # No store is filled for later while a load goes cold now.
        penalty = UNSERVED_HEAT_PENALTY * (1 - 1e-4 * self._tree.ahead[t]) * self._tree.chance[t]
        load_kwh = sum([site.heat_load_kwh for site in sites])
        terms.append((self.model.variable("unserved", 0.0, load_kwh, penalty=penalty), 1.0))
        terms.append((self.model.variable("waste"), -1.0))
        return self.model.balance(terms, sum([site.heat_need_kwh for site in sites]))

    def _numbers(self, sites: Sequence[_Site]) -> slice | list[int]:
        return slice(None) if len(sites) == self._fleet.sites else [site.number for site in sites]

    def burning(self, solution: Solution) -> set[int]:
        """The stores that charge and discharge at once."""
        return {
            n
            for n, unit in enumerate(self._units)
            if unit.intake
            and np.minimum(solution.values(unit.intake), solution.values(unit.output)).max() > NOTHING_KWH
        }

    def schedule(self, solution: Solution) -> Schedule:
        given = self._conditions
        output_kwh = np.zeros(given.available.shape)
        stored_kwh = np.full(given.available.shape, np.nan)
        for n, unit in enumerate(self._units):
            output_kwh[:, n] = solution.values(unit.output)
            if unit.intake and unit.content:
                output_kwh[:, n] -= solution.values(unit.intake)
                stored_kwh[:, n] = solution.values(unit.content)
        output_kwh[np.abs(output_kwh) < NOTHING_KWH] = 0.0
        curtailed_kwh: Floats = np.zeros(given.pv_kwh.shape)
        for place, kwh in zip(self._curtailed, solution.values(self._curtailed.values()), strict=True):
            curtailed_kwh[place] = kwh
        alone_price = grid_price(given, electric_balance(self._fleet, given, output_kwh, curtailed_kwh))
        chance = np.array(self._tree.chance)[:, None]
        electric_price = np.where(self._electric_row < 0, alone_price, solution.duals[self._electric_row] / chance)
        return Schedule(output_kwh, stored_kwh, curtailed_kwh, electric_price, solution.duals[self._heat_row] / chance)
