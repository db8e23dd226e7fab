"""A band that is due only on called days, in the envs."""

import gymnasium
import numpy as np
import pandas as pd
import pytest

from baselines.rl.learning.days import before_test_days
from battery_env import DISCHARGE, IDLE, BatteryEnvError, BatteryEnvWarning, Scenario, WithCost

DATES = np.datetime64("2007-01-01") - np.arange(40, 0, -1).astype("timedelta64[D]")
DAYS = {"prices": "synthetic", "split_dates": ("2006-10-01", str(DATES[0])), "split": "test"}
DAYS |= {"battery": "10MW/3h", "band": ("60%", "100%"), "band_at": "17:00", "epsilon": 0.2}
CALLS = DATES[::3].astype(str).tolist()


def scenario(**more):
    return Scenario(**DAYS | {"called": CALLS} | more)


@pytest.mark.parametrize(
    "text",
    [
        "2006-12-13\n2006-12-14\n2006-12-20\n",
        "Date;Colour\r\n20/12/2006;red\r\n13/12/2006;red\r\n14/12/2006;red\r\n14/12/2006;red\r\n",
        '\ufeffevent,day,MW\n1,"Dec 13, 2006",40000\n2,"Dec 14, 2006",41000\n3,"Dec 20, 2006",9\n',
        "day,from,to\n12/13/2006,17:00,20:00\n12/14/2006,17:00,20:00\n12/20/2006,16:00,19:00\n",
        "start,end\n2006-12-13,2006-12-14\n2006-12-20,2006-12-20\n",
    ],
)
def test_a_calendar_is_read_as_people_save_one(in_tmp, text):
    (in_tmp / "calls.csv").write_text(text, "utf-8")
    made = scenario(called="calls.csv")
    (in_tmp / "calls.csv").unlink()
    made = made.replace(epsilon=0.3, split="all")
    assert made.days.dates[made.called].astype(str).tolist() == list(made.settings.called)
    assert made.settings.called == ("2006-12-13", "2006-12-14", "2006-12-20")


def test_weekdays_are_monday_to_friday():
    made = scenario(called="weekdays")
    assert made.called.tolist() == [date.weekday() < 5 for date in DATES.tolist()]


def test_dates_outside_the_prices_are_counted_and_none_inside_is_an_error():
    with pytest.warns(BatteryEnvWarning, match="Of the 3 dates in `called`, 2 lack"):
        made = scenario(called=["1990-01-01", "2005-05-05", "2030-01-01"])
    with pytest.raises(BatteryEnvError, match="no day in the test split.*2006-12-31"):
        gymnasium.make("BatteryArbitrage-v1", scenario=made)


def test_a_calendar_names_no_task_and_hides_the_calls_of_test_days():
    assert Scenario(task="markov").task == "markov"
    assert Scenario(task="markov", called="weekdays").task is None
    assert before_test_days(scenario(called=["2006-05-05", *CALLS])).settings.called == (
        "2006-05-05",
    )


@pytest.mark.parametrize("version", ["v0", "v1"])
@pytest.mark.parametrize(("day", "band"), [(0, ("60%", "100%")), (1, ("0%", "100%"))])
def test_a_day_plays_as_with_the_band_or_as_with_none(version, day, band):
    played = []
    for each in (scenario(), scenario(called=None, band=band)):
        env = gymnasium.make(f"BatteryArbitrage-{version}", scenario=each, reachable_mask=True)
        env.reset(options={"day": day, "initial_soc": 20})
        steps = [env.step(DISCHARGE) for _ in range(24)]
        played.append([(*s[0], s[1], s[4]["cost"], *s[4]["action_mask"]) for s in steps])
    assert np.array(played[0]) == pytest.approx(np.array(played[1]))
    assert steps[-1][4]["is_success"] == bool(day)


@pytest.mark.parametrize(
    "more",
    [
        {"reward": "cash"},
        {"days": 3, "reachable_mask": True},
        {"season": 12, "budget": True},
        {"season": 12, "budget": True, "carry_over": True, "band_at": "01:00"},
    ],
)
def test_the_vector_env_equals_single_envs(more):
    made, random = scenario(), np.random.default_rng(0)
    both = [
        gymnasium.make_vec("BatteryArbitrage-v1", 3, mode, scenario=made, **more)
        for mode in ("vector_entry_point", "sync")
    ]
    np.testing.assert_array_equal(*(each.reset(seed=4)[0] for each in both))
    for actions in random.choice(3, (400, 3), p=[0.5, 0.2, 0.3]):
        own, other = (each.step(actions) for each in both)
        for found, wanted in zip(own[:4], other[:4], strict=True):
            np.testing.assert_allclose(found, wanted, atol=1e-9)
        for name in ("cost", "action_mask"):
            np.testing.assert_array_equal(own[4][name], other[4][name])


def season(made, **more):
    """Return each step's observation and info, for a battery that always sells."""
    env = gymnasium.make("BatteryArbitrage-v1", scenario=made, season=True, budget=True, **more)
    seen, infos = [env.reset(seed=0)[0]], []
    for _ in range(40 * 24):
        observation, *_, info = env.step(DISCHARGE)
        seen.append(observation), infos.append(info)
    return np.array(seen), infos


def test_a_season_counts_and_shields_the_called_days_alone():
    seen, infos = season(made := scenario())
    assert [n // 24 for n, info in enumerate(infos) if info["cost"]] == [0, 3]
    assert {n // 24 for n, info in enumerate(infos) if info["shielded"]} == set(range(6, 40, 3))
    mornings = made.decode(seen[:120:24])
    assert mornings.days_left.tolist() == [14, 13, 13, 13, 12]
    assert mornings.misses_left.tolist() == [2, 1, 1, 1, 0]


def test_of_later_calls_only_their_number_shows():
    moved = [*CALLS[:-1], str(DATES[-2])]
    usual, other, fewer = (season(scenario(called=each))[0] for each in (CALLS, moved, CALLS[:-1]))
    np.testing.assert_array_equal(usual[: 38 * 24], other[: 38 * 24])
    np.testing.assert_array_equal(usual[: 39 * 24, :-2], fewer[: 39 * 24, :-2])
    assert (usual[0, -1] != fewer[0, -1]) & (usual[38 * 24] != other[38 * 24]).any()


def test_with_cost_charges_and_allows_by_the_calls():
    env, costs = WithCost(gymnasium.make("BatteryArbitrage-v1", scenario=scenario())), []
    for day in range(4):
        env.reset(options={"day": day})
        costs.append(sum(env.step(DISCHARGE)[2] for _ in range(24)))
    assert (costs, env.cost_limit) == ([1, 0, 0, 1], pytest.approx(0.2 * 14 / 40))


def test_a_calendar_may_be_a_workbook(in_tmp):
    days = pd.to_datetime(["2006-12-13", "2006-12-20"])
    pd.DataFrame({"MW": [41_000, 42_000], "day": days}).to_excel("calls.xlsx", index=False)
    assert scenario(called="calls.xlsx").settings.called == ("2006-12-13", "2006-12-20")
    (in_tmp / "cut.xlsx").write_bytes((in_tmp / "calls.xlsx").read_bytes()[:900])
    with pytest.raises(BatteryEnvError, match="cut.xlsx is a damaged"):
        scenario(called="cut.xlsx")


def test_a_line_of_a_calendar_that_has_no_date_is_named(in_tmp):
    (in_tmp / "calls.csv").write_text("day\n2006-12-13\n# cold\nChristmas\n")
    with pytest.raises(BatteryEnvError, match="line 4, has no date"):
        scenario(called="calls.csv")


def test_a_vector_env_masks_what_loses_the_band_on_called_days_alone():
    envs = gymnasium.make_vec("BatteryArbitrage-v1", 16, scenario=scenario(reachable_mask=True))
    days = envs.reset(seed=0)[1]["day"]
    for _ in range(16):
        envs.step(np.full(16, IDLE))
    assert 0 < np.isin(days, CALLS).sum() < 16
    np.testing.assert_array_equal(envs.action_masks()[:, IDLE], ~np.isin(days, CALLS))
