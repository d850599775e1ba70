"""What plant carries from one interval to the next, and the outputs that this leaves open to it."""

from dataclasses import dataclass

from controller.community.units import Chp, Store, Unit, content_after

# Longer than any minimum run or rest time.
LONG_AGO_HOURS = 1000.0
_SLACK = 1e-6


@dataclass(frozen=True, slots=True)
class ChpState:
    """A CHP at the start of an interval: its last output, and how long it has been running or resting."""

    running: bool
    for_hours: float = LONG_AGO_HOURS
    electric_kw: float | None = None

    def after(self, electric_kw: float, hours: float) -> "ChpState":
        running = electric_kw > 0
        for_hours = self.for_hours + hours if running == self.running else hours
        return ChpState(running, min(for_hours, LONG_AGO_HOURS), electric_kw)

    def held_hours(self, chp: Chp) -> float:
        """How much of its minimum run or rest time is still to go."""
        left = (chp.min_up_hours if self.running else chp.min_down_hours) - self.for_hours
        return left if left > _SLACK else 0.0


# A store's state is its content in kWh. Boilers and heat pumps have none.
UnitState = ChpState | float | None


def initial_state(unit: Unit) -> UnitState:
    if isinstance(unit, Chp):
        return ChpState(running=not unit.can_stop)
    return unit.initial_kwh if isinstance(unit, Store) else None


def state_after(unit: Unit, state: UnitState, output_kw: float, hours: float) -> UnitState:
    """The state that holding an output for `hours` leads to."""
    if isinstance(state, ChpState):
        return state.after(output_kw, hours)
    if isinstance(unit, Store) and state is not None:
        return max(content_after(unit, state, output_kw * hours, hours), 0.0)
    return None


@dataclass(frozen=True, slots=True)
class Range:
    """The outputs open to a unit for one interval: `low_kw` to `high_kw`, and zero if it may be off."""

    low_kw: float
    high_kw: float
    may_be_off: bool = False

    def nearest(self, wanted_kw: float) -> float:
        if self.may_be_off and wanted_kw <= 0:
            return 0.0
        return min(max(wanted_kw, self.low_kw), self.high_kw)


def open_range(unit: Unit, state: UnitState, hours: float) -> Range:
    """What an available unit may do next, given its ratings, ramp, minimum times and content."""
    if isinstance(unit, Chp) and isinstance(state, ChpState):
        return _chp_range(unit, state, hours)
    if isinstance(unit, Store) and isinstance(state, float | int):
        kept_kwh = state * unit.retention(hours)
        room_kw = max(unit.capacity_kwh - kept_kwh, 0) / unit.efficiency / hours
        usable_kw = max(kept_kwh - unit.min_kwh, 0) * unit.efficiency / hours
        return Range(-min(unit.max_kw, room_kw), min(unit.max_kw, usable_kw))
    return Range(0.0, unit.max_kw)


def _chp_range(chp: Chp, state: ChpState, hours: float) -> Range:
    least_kw, edge_kw = chp.least_running_kw, chp.start_stop_kw(hours)
    if not state.running:
        if state.held_hours(chp):
            return Range(0.0, 0.0)
        return Range(least_kw, edge_kw, may_be_off=chp.can_stop)
    may_stop = chp.can_stop and not state.held_hours(chp)
    if state.electric_kw is None:
        return Range(least_kw, chp.max_kw, may_stop)
    last_kw, ramp_kw = min(max(state.electric_kw, least_kw), chp.max_kw), chp.ramp_kw(hours)
    low_kw, high_kw = max(least_kw, last_kw - ramp_kw), min(chp.max_kw, last_kw + ramp_kw)
    return Range(low_kw, high_kw, may_stop and last_kw <= edge_kw + _SLACK)
