"""What the time charts show, and in which colours. The report and the dashboard share them."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import accumulate
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

# Okabe and Ito's palette, which the colour-blind can tell apart.
YELLOW, ORANGE, VERMILION, PURPLE = "#F0E442", "#E69F00", "#D55E00", "#CC79A7"
BLUE, SKY, GREEN, GREY, BLACK = "#0072B2", "#56B4E9", "#009E73", "#999999", "#1B1F23"


class Trace(NamedTuple):
    title: str
    colour: str
    # "supply" stacks upwards and "draw" downwards; "solid", "dash" and "dot" are lines.
    style: str


CHARTS = {
    "electricity": {
        "chp_electric": Trace("CHP", ORANGE, "supply"),
        "pv": Trace("PV", YELLOW, "supply"),
        "battery_electric": Trace("From batteries", GREEN, "supply"),
        "grid_buy": Trace("Bought", BLUE, "supply"),
        "heat_pump_electric_draw": Trace("To heat pumps", PURPLE, "draw"),
        "battery_electric_draw": Trace("To batteries", GREEN, "draw"),
        "grid_sell": Trace("Sold", SKY, "draw"),
        "electric_load": Trace("Load", BLACK, "solid"),
        "electric_metered": Trace("Load, metered", BLACK, "points"),
    },
    "heat": {
        "chp_heat": Trace("CHP", ORANGE, "supply"),
        "solar_heat": Trace("Solar", YELLOW, "supply"),
        "heat_pump_heat": Trace("Heat pumps", PURPLE, "supply"),
        "heat_store_heat": Trace("From stores", GREEN, "supply"),
        "boiler_heat": Trace("Boilers", BLUE, "supply"),
        "heat_unserved": Trace("Unserved", VERMILION, "supply"),
        "heat_store_heat_draw": Trace("To stores", GREEN, "draw"),
        "heat_waste": Trace("Wasted", GREY, "draw"),
        "heat_load": Trace("Load", BLACK, "solid"),
        "heat_metered": Trace("Load, metered", BLACK, "points"),
    },
    "prices": {
        "buy_price": Trace("Grid, buy", BLUE, "dash"),
        "sell_price": Trace("Grid, sell", SKY, "dot"),
        "electric_price": Trace("Electricity between sites", BLACK, "solid"),
        "heat_price": Trace("Heat between sites", VERMILION, "solid"),
    },
    "steps": {
        "e1_chp": Trace("After E-1", SKY, "dot"),
        "e2_chp": Trace("After E-2", BLUE, "dash"),
        "chp_electric": Trace("After H", ORANGE, "solid"),
    },
    "stores": {
        "battery_content": Trace("Batteries", GREEN, "solid"),
        "heat_store_content": Trace("Heat stores", VERMILION, "dash"),
    },
}


def time_charts(
    edges: Sequence[int], series: Mapping[str, Sequence[float | None]], zone: ZoneInfo, currency: str
) -> dict[str, Any]:
    """The data that charts.js draws. `edges` are the start of each step and the end of the last."""
    # The axis shows the local clock, and stands still through the hour that autumn repeats.
    times = list(accumulate((datetime.fromtimestamp(edge, zone).isoformat(" ")[:16] for edge in edges), max))
    units = {"prices": f"{currency} per kWh", "stores": "kWh"}
    charts = {
        name: {
            "unit": units.get(name, "kW"),
            "traces": [
                {**trace._asdict(), "values": series[key]} for key, trace in traces.items() if any(series.get(key, ()))
            ],
        }
        for name, traces in CHARTS.items()
    }
    return {"times": times, "charts": charts}
