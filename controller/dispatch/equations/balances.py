"""The balances of electricity and heat in one interval, and the limits of each microgrid's connections."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from controller.dispatch.equations.frame import CONNECTION_PENALTY
from controller.dispatch.lp.model import Model, Number, Terms, Variable

_CURTAIL_LAST = 100.0


@dataclass(slots=True)
class Site:
    """One microgrid in one interval. `electric` and `heat` are what its plant supplies."""

    # From 1 to 2, rising through the community file.
    reluctance: float
    electric_load_kwh: Number
    heat_load_kwh: Number
    pv_kwh: Number
    solar_heat_kwh: Number
    electric: Terms = field(default_factory=list)
    heat: Terms = field(default_factory=list)

    @property
    def electric_need_kwh(self) -> Number:
        return self.electric_load_kwh - self.pv_kwh


def curtailment(model: Model, site: Site) -> Variable:
    curtailed = model.variable("curtailed", 0.0, site.pv_kwh, reluctance=_CURTAIL_LAST + site.reluctance)
    site.electric.append((curtailed, -1.0))
    return curtailed


def connection_limits(model: Model, site: Site, max_import_kwh: float, max_export_kwh: float) -> None:
    """Import and export stay within their limits, or exceed them by the least amount."""
    excess = model.variable("excess", penalty=CONNECTION_PENALTY)
    if max_import_kwh < math.inf:
        model.at_least([*site.electric, (excess, 1.0)], site.electric_need_kwh - max_import_kwh)
    if max_export_kwh < math.inf:
        model.at_most([*site.electric, (excess, -1.0)], site.electric_need_kwh + max_export_kwh)


def shared_electricity(model: Model, sites: Sequence[Site], buy_price: Number, sell_price: Number) -> int:
    """Supply + purchases − sales = need: Equations 28 to 33 in one. Returns the row whose dual is the price."""
    terms = [term for site in sites for term in site.electric]
    terms += (model.variable("buy", cost=buy_price), 1.0), (model.variable("sell", cost=-sell_price), -1.0)
    return model.balance(terms, sum([site.electric_need_kwh for site in sites]))


def buy_or_sell(model: Model, site: Site, buy_price: float, sell_price: float) -> None:
    """With the sell price above the buy price, a binary keeps a microgrid from doing both."""
    reach = [sorted((each * variable.lowBound, each * variable.upBound)) for variable, each in site.electric]
    most_bought_kwh = max(site.electric_need_kwh - sum(least for least, _ in reach), 0.0)
    most_sold_kwh = max(sum(most for _, most in reach) - site.electric_need_kwh, 0.0)
    bought = model.variable("buy", 0.0, most_bought_kwh, cost=buy_price)
    sold = model.variable("sell", 0.0, most_sold_kwh, cost=-sell_price)
    model.balance([*site.electric, (bought, 1.0), (sold, -1.0)], site.electric_need_kwh)
    if most_bought_kwh and most_sold_kwh:
        buying = model.variable("buying", 0, 1, binary=True)
        model.require(bought <= most_bought_kwh * buying)
        model.require(sold <= most_sold_kwh * (1 - buying))


def shared_heat(model: Model, sites: Sequence[Site], pipes_kwh: Sequence[float], penalty: float) -> int:
    """Equations 22 and 27. Returns the row whose dual is the price.

    A microgrid behind a limited pipe has a balance of its own; all the others share one.
    """
    unlimited: list[Site] = []
    piped: Terms = []
    for site, pipe_kwh in zip(sites, pipes_kwh, strict=True):
        if pipe_kwh == math.inf or len(sites) == 1:
            unlimited.append(site)
        else:
            received = model.variable("heat_received", 0.0, pipe_kwh, reluctance=site.reluctance / 1000)
            sent = model.variable("heat_sent", 0.0, pipe_kwh, reluctance=site.reluctance / 1000)
            _heat_balance(model, [site], [(received, 1.0), (sent, -1.0)], penalty)
            piped += (received, -1.0), (sent, 1.0)
    return _heat_balance(model, unlimited, piped, penalty)


def _heat_balance(model: Model, sites: Sequence[Site], piped: Terms, penalty: float) -> int:
    """Supply + unserved − waste = load − solar heat."""
    load_kwh = sum([site.heat_load_kwh for site in sites])
    terms = [term for site in sites for term in site.heat] + piped
    terms += (model.variable("unserved", 0.0, load_kwh, penalty=penalty), 1.0), (model.variable("waste"), -1.0)
    return model.balance(terms, load_kwh - sum([site.solar_heat_kwh for site in sites]))
