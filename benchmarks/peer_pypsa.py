"""The campus year in PyPSA with HiGHS. Prints the cost and the seconds in `optimize`, as JSON on the last line.

`sites` gives each microgrid its own buses, as our tables do; `pooled` has one bus for each carrier.
"""

import json
import logging
import sys
import time
import tomllib
import warnings

import pandas as pd
import pypsa

from benchmarks.measure import campus

AMPLE_KW = 1e5


def main(pooled: bool) -> None:
    logging.disable(logging.WARNING)
    microgrids = tomllib.loads((campus() / "community.toml").read_text())["microgrids"]
    year = pd.read_csv(campus() / "year.csv").pivot(index="time", columns="microgrid").reset_index(drop=True)
    network = pypsa.Network()
    network.set_snapshots(year.index)
    network.add("Bus", ["electric", "heat", "fuel"])
    buy, sell = year["buy_price"].iloc[:, 0], year["sell_price"].iloc[:, 0]
    network.add("Generator", "fuel", bus="fuel", p_nom=AMPLE_KW)
    network.add("Generator", "buy", bus="electric", p_nom=AMPLE_KW, marginal_cost=buy)
    network.add("Generator", "sell", bus="electric", p_nom=AMPLE_KW, p_min_pu=-1, p_max_pu=0, marginal_cost=sell)
    network.add("Generator", "waste", bus="heat", p_nom=AMPLE_KW, p_min_pu=-1, p_max_pu=0)
    for name, microgrid in microgrids.items():
        bus = {carrier: carrier if pooled else f"{name} {carrier}" for carrier in ("electric", "heat")}
        for carrier, harvest in (("electric", "pv_kwh"), ("heat", "solar_heat_kwh")):
            if not pooled:
                network.add("Bus", bus[carrier])
                network.add("Link", bus[carrier], bus0=carrier, bus1=bus[carrier], p_nom=AMPLE_KW, p_min_pu=-1)
            need = year[f"{carrier}_load_kwh"][name] - year[harvest][name]
            network.add("Load", f"{name} {carrier}", bus=bus[carrier], p_set=need)
        for chp in microgrid.get("chps", {}).values():
            sizes = {"p_nom": chp["max_kw"], "efficiency2": chp["heat_to_power"], "marginal_cost": chp["cost_per_kwh"]}
            network.add("Link", f"{name} chp", bus0="fuel", bus1=bus["electric"], bus2=bus["heat"], **sizes)
        for boiler in microgrid["boilers"].values():
            network.add(
                "Generator", name, bus=bus["heat"], p_nom=boiler["max_kw"], marginal_cost=boiler["cost_per_kwh"]
            )
    began = time.perf_counter()
    network.optimize(solver_name="highs", io_api="direct", solver_options={"output_flag": False})
    print(json.dumps({"cost": network.objective, "seconds": time.perf_counter() - began}))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(pooled=sys.argv[1] == "pooled")
