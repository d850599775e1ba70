"""A PuLP model that also knows how to break its ties, and which costs are only penalties."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pulp

from controller.community.conditions import Floats
from controller.dispatch.lp.canonical import least_reluctant, lowest_duals
from controller.dispatch.lp.program import Program
from controller.dispatch.lp.solver import Solver

# PuLP's variables, expressions and constraints, which carry no types of their own.
Variable = Any
Constraint = Any
Terms = list[tuple[Variable, float]]


@dataclass(frozen=True)
class Solution:
    x: Floats
    # By row, in money per kWh.
    duals: Floats
    columns: Mapping[int, int]

    def values(self, variables: Iterable[Variable]) -> Floats:
        return self.x[[self.columns[id(variable)] for variable in variables]]


class Model:
    """Minimises cost. Among equally cheap answers, it takes the one with the least total `reluctance`."""

    def __init__(self, name: str) -> None:
        self.problem = pulp.LpProblem(name, pulp.LpMinimize)
        self._variables: list[Variable] = []
        self._numbers: list[tuple[float, float, float, float, float, bool]] = []
        self._constraints: list[Constraint] = []

    def variable(
        self,
        name: str,
        low: float = 0.0,
        high: float = math.inf,
        *,
        cost: float = 0.0,
        reluctance: float = 0.0,
        penalty: float = 0.0,
        binary: bool = False,
    ) -> Variable:
        """A new variable. `cost` is in money; `penalty` is in multiples of the model's highest cost."""
        category = pulp.LpInteger if binary else pulp.LpContinuous
        variable = self.problem.add_variable(
            f"{name}_{len(self._variables)}", low, None if high == math.inf else high, category
        )
        self._variables.append(variable)
        self._numbers.append((low, high, cost, reluctance, penalty, binary))
        return variable

    def require(self, constraint: Constraint) -> int:
        """Add a constraint, and return the number of its row."""
        self.problem.addConstraint(constraint, f"row_{len(self._constraints)}")
        self._constraints.append(constraint)
        return len(self._constraints) - 1

    def balance(self, terms: Terms, total: float) -> int:
        """Require that the terms add up to `total`. PuLP's operators would copy them several times."""
        return self.require(pulp.LpConstraint(pulp.LpAffineExpression(terms), pulp.LpConstraintEQ, rhs=total))

    def solve(self, solver: Solver, priced: Mapping[int, float] | None = None, gap: float = 0.0) -> Solution:
        """The optimum. The duals of the `priced` rows are the lowest by those weights, with integers fixed."""
        columns = {id(variable): column for column, variable in enumerate(self._variables)}
        numbers = np.fromiter(chain.from_iterable(self._numbers), float).reshape(-1, 6)
        low, high, cost, reluctance, penalty, binary = numbers.T
        scale = float(np.abs(cost).max(initial=0.0)) or 1.0
        program = self._program(columns, cost / scale + penalty, low, high, binary)
        if program.integer.any():
            program = program.with_integers_fixed(solver.solve(program, gap).x)
        answer = solver.solve(program)
        duals = answer.duals
        if priced:
            weights = np.zeros(program.rows)
            weights[list(priced)] = list(priced.values())
            duals = lowest_duals(program, answer, weights, penalty > 0, solver)
        x = least_reluctant(program, answer, np.ascontiguousarray(reluctance), solver)
        # Rounding clears the solvers' noise, so that both give the same digits; adding 0 clears -0.
        return Solution(np.clip(x.round(8), low, high) + 0.0, (duals * scale).round(9) + 0.0, columns)

    def _program(self, columns: Mapping[int, int], cost: Floats, low: Floats, high: Floats, binary: Floats) -> Program:
        rows = [constraint.expr for constraint in self._constraints]
        totals = np.array([-constraint.constant for constraint in self._constraints], dtype=float)
        senses = np.array([constraint.sense for constraint in self._constraints])
        return Program(
            cost,
            np.concatenate([low, np.where(senses == pulp.LpConstraintLE, -np.inf, totals)]),
            np.concatenate([high, np.where(senses == pulp.LpConstraintGE, np.inf, totals)]),
            np.repeat(np.arange(len(rows)), [len(row) for row in rows]),
            np.array([columns[id(variable)] for row in rows for variable in row], dtype=np.int64),
            np.array([value for row in rows for value in row.values()], dtype=float),
            binary > 0,
        )


def total(terms: Terms) -> Any:
    """The PuLP expression that sums the terms."""
    return pulp.LpAffineExpression(terms)
