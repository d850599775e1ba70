"""Running HiGHS, in this process."""

import threading

import highspy
import numpy as np

from controller.dispatch.lp.program import Answer, Program, SolverError

_BY_ROWS, _MINIMISE = 2, 1


class _PerThread(threading.local):
    """Making an instance takes as long as solving a small program."""

    def __init__(self) -> None:
        self.highs = highspy.Highs()
        for name, value in {"output_flag": False, "threads": 1, "mip_abs_gap": 1e-9}.items():
            self.highs.setOptionValue(name, value)


_own = _PerThread()


def solve(program: Program, search_seconds: float, gap: float, deadline_seconds: float) -> Answer:
    highs, searching = _own.highs, program.integer.any()
    options = {
        # An LP's limit is held against the instance's whole running time.
        "time_limit": search_seconds if searching else highs.getRunTime() + deadline_seconds,
        "mip_rel_gap": gap,
        "presolve": "choose" if searching else "off",
        "dual_feasibility_tolerance": 1e-7 if searching else 1e-9,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    columns = program.columns
    highs.passModel(
        *(columns, program.rows, len(program.entry_value), _BY_ROWS, _MINIMISE, 0.0, program.cost),
        *(program.low[:columns], program.high[:columns], program.low[columns:], program.high[columns:]),
        np.searchsorted(program.entry_row, np.arange(program.rows)).astype(np.int32),
        program.entry_column.astype(np.int32),
        program.entry_value,
        program.integer.astype(np.int32),
    )
    highs.run()
    solution = highs.getSolution()
    if not solution.value_valid:
        raise SolverError(f"it gave no answer: {highs.modelStatusToString(highs.getModelStatus())}")
    return Answer(np.array(solution.col_value), np.array(solution.row_dual))
