"""What a unit's equations are given, and what they give back."""

from dataclasses import dataclass

from controller.community.state import UnitState
from controller.dispatch.lp.model import Model, Variable
from controller.dispatch.tree import Tree

# Penalties, in multiples of the model's highest cost per kWh, rank what gives way first when not all can be had.
STORE_BOUNDS_PENALTY = 1e2
UNSERVED_HEAT_PENALTY = 1e4
CONNECTION_PENALTY = 1e6


@dataclass(frozen=True)
class Frame:
    model: Model
    hours: float
    tree: Tree
    # One flag for each interval. Where intervals are linked, they are all alike.
    available: list[bool]
    state: UnitState
    # From 1 to 2, rising through the community file: ties go to the unit that is listed first.
    reluctance: float


@dataclass(frozen=True)
class UnitVariables:
    """One variable an interval. A store's output is `output` less `intake`."""

    output: list[Variable]
    intake: list[Variable] | None = None
    content: list[Variable] | None = None
