"""CHPs: their range (Equations 23 and 24), and their starts, minimum times and ramps."""

import math
from itertools import pairwise

from controller.community.state import ChpState, Range, open_range
from controller.community.units import Chp
from controller.dispatch.equations.frame import Frame, UnitVariables
from controller.dispatch.lp.model import Variable


def chp_equations(chp: Chp, frame: Frame) -> UnitVariables:
    model, hours = frame.model, frame.hours
    usual = Range(chp.least_running_kw, chp.max_kw, chp.can_stop)
    ranges = [usual if available else Range(0.0, 0.0) for available in frame.available]
    linked = frame.available[0] and chp.links_intervals
    if linked:
        assert len(frame.tree.ends) == 1, "starts and ramps are planned for one future"
        ranges[0] = open_range(chp, frame.state, hours)
    output = [
        model.variable(
            "chp",
            0.0 if open_to_it.may_be_off else open_to_it.low_kw * hours,
            open_to_it.high_kw * hours,
            cost=chp.cost_per_kwh * chance,
            reluctance=frame.reluctance,
        )
        for open_to_it, chance in zip(ranges, frame.tree.chance, strict=True)
    ]
    if linked and chp.can_stop:
        _commitment(chp, frame, ranges, output)
    elif linked:
        for before, after in pairwise(output):
            model.require(after - before <= chp.ramp_kw(hours) * hours)
            model.require(before - after <= chp.ramp_kw(hours) * hours)
    return UnitVariables(output)


def _commitment(chp: Chp, frame: Frame, ranges: list[Range], output: list[Variable]) -> None:
    model, hours, state = frame.model, frame.hours, frame.state
    assert isinstance(state, ChpState)

    def intervals(time_hours: float) -> int:
        return math.ceil(time_hours / hours - 1e-9)

    held = intervals(state.held_hours(chp))
    up, down = max(intervals(chp.min_up_hours), 1), max(intervals(chp.min_down_hours), 1)
    ramp_kwh, edge_kwh = chp.ramp_kw(hours) * hours, chp.start_stop_kw(hours) * hours
    starts, stops = [], []
    was_on: Variable = float(state.running)
    for t, open_to_it in enumerate(ranges):
        stays = t < held or not open_to_it.may_be_off
        on = model.variable("on", *((state.running,) * 2 if stays else (0, 1)), binary=True)
        start, stop = model.variable("start", 0, 1, cost=chp.start_cost, binary=True), model.variable("stop", 0, 1)
        starts.append((start, 1.0))
        stops.append((stop, 1.0))
        model.require(output[t] >= open_to_it.low_kw * hours * on)
        model.require(output[t] <= open_to_it.high_kw * hours * on)
        model.require(on - was_on == start - stop)
        model.at_most([*starts[-up:], (on, -1.0)], 0)
        model.at_most([*stops[-down:], (on, 1.0)], 1)
        if t and chp.ramp_kw_per_hour is not None:
            model.require(output[t] - output[t - 1] <= ramp_kwh * was_on + edge_kwh * start)
            model.require(output[t - 1] - output[t] <= ramp_kwh * on + edge_kwh * stop)
        was_on = on
