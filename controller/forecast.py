"""Forecasting loads and harvests from their own past. Pure: nodes, controller and replay all use it."""

import numpy as np

from controller.community.conditions import Floats
from controller.community.model import Community

HISTORY_DAYS = 21


def forecast(history: Floats, start: int, intervals: int, community: Community) -> Floats:
    """The values of `intervals` intervals from `start`: [interval, ..., SERIES].

    `history` holds the intervals just before `start` in the same shape, with NaN where a value is unknown.
    A series of which nothing is known is forecast as NaN.
    """
    result = np.full((intervals, *history.shape[1:]), np.nan)
    for row in history:
        result[:] = np.where(np.isnan(row), result, row)
    return result
