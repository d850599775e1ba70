"""Boilers and heat pumps: any output up to their rating, Equation 25."""

from controller.community.units import Boiler, HeatPump, fuel_cost_per_kwh
from controller.dispatch.equations.frame import Frame, UnitVariables


def heater_equations(heater: Boiler | HeatPump, frame: Frame) -> UnitVariables:
    most_kwh, cost = heater.max_kw * frame.hours, fuel_cost_per_kwh(heater)
    return UnitVariables(
        [
            frame.model.variable("heater", 0.0, most_kwh * available, cost=cost * chance, reluctance=frame.reluctance)
            for available, chance in zip(frame.available, frame.tree.chance, strict=True)
        ]
    )
