from benchmarks.chaos import chaos


async def test_nothing_is_lost_while_controller_and_broker_are_killed(needs_mosquitto):
    outcome = await chaos(nodes=4, intervals=120, each=2)
    assert outcome.kills == {"controller": 2, "broker": 2} and outcome.followed["order"] > 240
    assert (outcome.uncontrolled, outcome.two_plans, outcome.metered_lost) == (0, 0, 0)
