"""Batteries and heat stores: their content, their losses, and what is left when the plan ends."""

from dataclasses import dataclass

from controller.community.units import Store
from controller.dispatch.equations.frame import STORE_BOUNDS_PENALTY, Frame, UnitVariables
from controller.dispatch.lp.model import Variable


@dataclass(frozen=True)
class Leftover:
    """Content at the plan's end is worth so much per kWh, up to an amount."""

    value_per_kwh: float
    up_to_kwh: float


def store_equations(store: Store, frame: Frame, leftover: Leftover, one_way: bool) -> UnitVariables:
    """With `one_way`, a binary in each interval forbids burning energy by charging and discharging at once."""
    model, tree, first_kwh = frame.model, frame.tree, frame.state
    assert isinstance(first_kwh, float | int)
    retention = store.retention(frame.hours)
    charges, discharges = [], []
    contents: list[Variable] = []
    for t, available in enumerate(frame.available):
        most_kwh = store.max_kw * frame.hours * available
        # Of two equally good times to act, the earlier rests less on the forecast.
        reluctance = (frame.reluctance + 1e-4 * tree.ahead[t]) * tree.chance[t]
        charge = model.variable("charge", 0.0, most_kwh, reluctance=reluctance)
        discharge = model.variable("discharge", 0.0, most_kwh, reluctance=reluctance)
        # A content that begins out of bounds may get no worse, and is penalised until it is back.
        content = model.variable("content", min(store.min_kwh, first_kwh), max(store.capacity_kwh, first_kwh))
        if first_kwh < store.min_kwh:
            model.require(content + model.variable("below", penalty=STORE_BOUNDS_PENALTY) >= store.min_kwh)
        if first_kwh > store.capacity_kwh:
            model.require(content - model.variable("above", penalty=STORE_BOUNDS_PENALTY) <= store.capacity_kwh)
        change = [(content, 1.0), (charge, -store.efficiency), (discharge, 1 / store.efficiency)]
        if contents:
            model.balance([*change, (contents[tree.before[t]], -retention)], 0.0)
        else:
            model.balance(change, retention * first_kwh)
        if one_way:
            charging = model.variable("charging", 0, 1, binary=True)
            model.require(charge <= most_kwh * charging)
            model.require(discharge <= most_kwh * (1 - charging))
        charges.append(charge)
        discharges.append(discharge)
        contents.append(content)
    for end in tree.ends:
        kept = model.variable("kept", 0.0, leftover.up_to_kwh, cost=-leftover.value_per_kwh * tree.chance[end])
        model.require(kept <= contents[end])
    return UnitVariables(discharges, charges, contents)
