"""The joint optimum, written from the rules alone: every flow of every microgrid is a variable of its own.

It shares no code with dispatch, and ranks its goals by solving three times instead of by penalties.
"""

from collections import defaultdict

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

BIG = 2000.0


def joint_optimum(microgrids, minutes, sites, buy, sell):
    """The least excess over the connection limits, then the least unserved heat, then the least cost."""
    hours, bounds, whole, rows = minutes / 60, [], [], []
    excess, unserved, cost = {}, {}, {}
    power_pool, heat_pool = {}, {}

    def new(low=0.0, high=np.inf, integer=False):
        bounds.append((low, high))
        whole.append(integer)
        return len(bounds) - 1

    for table, (load, heat_load, pv, solar) in zip(microgrids.values(), sites, strict=True):
        power, heat = defaultdict(float), defaultdict(float)
        for unit in table.get("chps", {}).values():
            x = new(unit.get("min_kw", 0) * hours, unit["max_kw"] * hours)
            power[x], heat[x], cost[x] = 1, unit["heat_to_power"], unit["cost_per_kwh"]
        for unit in table.get("boilers", {}).values():
            x = new(0, unit["max_kw"] * hours)
            heat[x], cost[x] = 1, unit["cost_per_kwh"]
        for unit in table.get("heat_pumps", {}).values():
            x = new(0, unit["max_kw"] * hours)
            power[x], heat[x] = -1, unit["cop"]
        power[new(0, pv if table.get("pv_curtailable") else 0)] = -1
        bought, sold, over = new(), new(), new()
        sent, received = (new(0, 0 if sell > buy else np.inf) for _ in range(2))
        cost[bought], cost[sold], excess[over] = buy, -sell, 1
        if sell > buy:
            importing = new(0, 1, integer=True)
            rows.append(({bought: 1, importing: -BIG}, -np.inf, 0))
            rows.append(({sold: 1, importing: BIG}, -np.inf, BIG))
        rows.append(({bought: 1, received: 1, over: -1}, -np.inf, table.get("max_import_kw", np.inf) * hours))
        rows.append(({sold: 1, sent: 1, over: -1}, -np.inf, table.get("max_export_kw", np.inf) * hours))
        rows.append((power | {bought: 1, received: 1, sold: -1, sent: -1}, load - pv, load - pv))
        pipe = table.get("max_heat_exchange_kw", np.inf) * hours
        heat_in, heat_out, cold = new(0, pipe), new(0, pipe), new(0, heat_load)
        rows.append((heat | {heat_in: 1, heat_out: -1, cold: 1}, heat_load - solar, np.inf))
        unserved[cold] = 1
        power_pool |= {sent: 1, received: -1}
        heat_pool |= {heat_out: 1, heat_in: -1}
    rows += [(power_pool, 0, 0), (heat_pool, 0, 0)]

    def dense(terms):
        return [terms.get(column, 0) for column in range(len(bounds))]

    optima = []
    for goal in (excess, unserved, cost):
        limits = LinearConstraint([dense(row[0]) for row in rows], [row[1] for row in rows], [row[2] for row in rows])
        options = {"mip_rel_gap": 0}
        found = milp(
            dense(goal), constraints=limits, integrality=whole, bounds=Bounds(*np.array(bounds).T), options=options
        )
        assert found.success, found.message
        optima.append(found.fun)
        rows.append((goal, -np.inf, found.fun + 1e-5))
    return optima
