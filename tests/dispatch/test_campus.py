"""A measured year against optima that other tools found."""

from itertools import groupby

import pytest

from controller import load_community, read_recording, replay

MARCH = {"since": "2023-03-01T00:00Z", "until": "2023-03-15T00:00Z"}
MAY = {"since": "2023-05-01T00:00Z", "until": "2023-05-15T00:00Z"}


def replay_of(real_data, config, solver, forecast="history", **window):
    community = load_community(real_data / "campus" / config).changed(solver=solver)
    result = replay(
        community, read_recording(real_data / "campus" / "year.csv", community, **window), forecast=forecast
    )
    assert result.alarms == ()
    assert result.plan.accounts.bill.sum() == pytest.approx(result.summary["cost"])
    return result


@pytest.mark.parametrize("solver", ["cbc", "highs"])
def test_year_costs_the_known_optimum(real_data, solver):
    summary = replay_of(real_data, "community.toml", solver).summary
    assert round(summary["cost"], 2) == 485_304.19
    # The published figure is the sum of the six sites' costs, each in whole cents.
    assert round(sum(round(site["standalone_cost"], 2) for site in summary["microgrids"].values()), 2) == 528_848.52


@pytest.mark.parametrize(("forecast", "share"), [("perfect", 0.99), ("history", 0.85)])
@pytest.mark.parametrize(("window", "best", "without"), [(MARCH, 22_661.00, 23_601.57), (MAY, 11_884.81, 12_700.05)])
def test_stores_catch_their_share_of_the_possible_saving(real_data, window, best, without, forecast, share):
    cost = replay_of(real_data, "storage.toml", "highs", forecast, **window).summary["cost"]
    assert share <= (without - cost) / (without - best) <= 1.0001


def test_on_off_comes_close_to_hindsight_and_breaks_no_minimum_time(real_data):
    result = replay_of(real_data, "on-off.toml", "highs", "perfect", **MARCH)
    assert result.summary["cost"] == pytest.approx(22_690.55, rel=0.005)
    assert result.plan.accounts.started.sum() > 4
    for n, placed in enumerate(result.community.units):
        if placed.name == "chp":
            spans = [(on, len(list(hours))) for on, hours in groupby(result.plan.schedule.output_kwh[:, n] > 0)]
            assert all(length >= (3 if on else 2) for k, (on, length) in enumerate(spans[:-1]) if on or k)
