"""The names under which units' energy is summed, in the report and on the dashboard."""

from controller.community.units import Battery, Boiler, Chp, HeatPump, HeatStore, Unit

KINDS = {Chp: "chp", Boiler: "boiler", HeatPump: "heat_pump", Battery: "battery", HeatStore: "heat_store"}


def source_of(unit: Unit, carrier: str, supplies: bool) -> str:
    """Such as `chp_heat`, or `battery_electric_draw`."""
    return f"{KINDS[type(unit)]}_{carrier}{'' if supplies else '_draw'}"
