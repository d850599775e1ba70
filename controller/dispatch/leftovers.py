"""What a store's content is worth when the plan ends, so that it is neither dumped nor hoarded."""

from controller.community.model import Community
from controller.community.units import Battery, Boiler, Chp, HeatPump, Store
from controller.dispatch.equations.store import Leftover
from controller.dispatch.problem import Problem

# By microgrid and store.
Leftovers = dict[tuple[str, str], Leftover]


def leftovers(problem: Problem) -> Leftovers:
    """Electricity is worth the mean of the plan's buy and sell prices, and heat half of the cheapest heat.

    Both lie above what dumping would earn and below what a later use would save. When nothing follows the
    plan (`final`), only the content that the store began with is worth keeping.
    """
    community, conditions = problem.fleet.community, problem.conditions
    stores = [(p.microgrid, p.name, p.unit) for p in community.units if isinstance(p.unit, Store)]
    if not stores:
        return {}
    buy, sell = float(conditions.buy_price.mean()), float(conditions.sell_price.mean())
    electric = max((buy + sell) / 2, 0.0)
    heat = max(min(_heat_costs(community, buy), default=0.0) / 2, 0.0)
    return {
        (microgrid, name): Leftover(
            (electric if isinstance(store, Battery) else heat) * store.efficiency,
            store.initial_kwh if problem.final else store.capacity_kwh,
        )
        for microgrid, name, store in stores
    }


def _heat_costs(community: Community, buy_price: float) -> list[float]:
    costs = []
    for *_, unit in community.units:
        if isinstance(unit, Boiler):
            costs.append(unit.cost_per_kwh)
        elif isinstance(unit, HeatPump):
            costs.append(buy_price / unit.cop)
        elif isinstance(unit, Chp) and unit.heat_to_power:
            costs.append(unit.electric_cost_per_kwh)
    return costs
