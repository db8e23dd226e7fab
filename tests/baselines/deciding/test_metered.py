"""The SoC that a meter reads lies between the levels, and now and then outside the limits."""

from fractions import Fraction

import pytest
from helpers import on_prices, wavy_prices
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from baselines import decide, make_policy
from baselines.reachability import Moment, reach
from battery_env import CHARGE, DISCHARGE, BatteryEnvError, BatteryEnvWarning, Scenario
from policies import Idle, Shield

pytestmark = pytest.mark.filterwarnings("ignore:.*lies between two", "ignore:.*next to nothing")
PLANT = {"prices": "synthetic", "battery": "10MW/4h", "band": ("60%", "100%"), "band_at": "17:00"}


def test_the_shield_makes_up_what_rounding_hides():
    scenario = Scenario(**PLANT)
    now = Moment(prices=[30] * 15, soc=13.3, price=500)
    answer = decide(Shield(Idle(scenario), scenario), scenario, now)
    assert (answer.power_mw, answer.in_band) == (pytest.approx(0.7), 1)


@pytest.mark.parametrize(("soc", "chance"), [(13.3, 0), (14, 1)])
def test_a_chance_is_that_of_the_real_soc(soc, chance):
    scenario = Scenario(**PLANT)
    now = Moment(prices=[30] * 16, soc=soc)
    assert reach(lambda _: CHARGE, scenario, "analog", moment=now).in_band == chance


@pytest.mark.parametrize(
    ("soc", "action", "sign"),
    [("29%", DISCHARGE, 0), ("29%", CHARGE, 1), ("91%", CHARGE, 0), ("91%", DISCHARGE, -1)],
)
def test_an_soc_outside_its_limits_goes_no_further_out(soc, action, sign):
    scenario = Scenario(**PLANT, min_soc="30%", max_soc="90%")
    with pytest.warns(BatteryEnvWarning, match="goes no further out"):
        power = decide(lambda _: action, scenario, Moment(prices=[30], soc=soc, price=30)).power_mw
    assert (power > 0) - (power < 0) == sign


@settings(max_examples=25)
@given(
    hours=st.integers(15, 50),
    root=st.sampled_from([Fraction(1), Fraction(19, 20), Fraction(9, 10)]),
    band=st.tuples(st.integers(10, 70), st.integers(15, 30)),
    due=st.tuples(st.integers(2, 6), st.integers(0, 2)),
    moment=st.tuples(st.integers(1, 5), st.integers(0, 1000)),
    name=st.sampled_from(["sells", "buys", "schedule"]),
    continuous=st.booleans(),
)
def test_shielded_advice_keeps_any_band_in_reach(hours, root, band, due, moment, name, continuous):
    """The battery has 1 MW, and loses `root` each way. Its SoC is kept here in fractions."""
    size, step, targets = Fraction(hours, 10), moment[0], range(due[0], sum(due) + 1)
    low, high, soc = size * band[0] / 100, size * sum(band) / 100, size * moment[1] / 1000
    ahead = targets[0] - step
    assume(ahead > 0 and low - ahead * root <= soc <= high + ahead / root)
    try:
        scenario = on_prices(
            wavy_prices(12, 8),
            battery=f"1MW/{hours / 10}MWh",
            round_trip=float(root**2),
            band=(float(low), float(high)),
            band_at=[f"0{each}:00" for each in targets],
            continuous=continuous,
        )
    except BatteryEnvError:
        assume(False)
    full = {"sells": -1.0, "buys": 1.0} if continuous else {"sells": DISCHARGE, "buys": CHARGE}
    own = (lambda _: full[name]) if name in full else make_policy(name, scenario)
    policy, hair = Shield(own, scenario), Fraction(1, 10**8)
    for now in range(step, targets[-1]):
        asked = Moment(prices=[30] * now, soc=float(soc), price=30, missed=False)
        answer = decide(policy, scenario, asked)
        power = Fraction(answer.power_mw)
        soc += power * root if power > 0 else power / root
        assert (answer.in_band, abs(power) <= 1 + hair, -hair <= soc <= size + hair) == (1, 1, 1)
        assert now + 1 not in targets or low - hair <= soc <= high + hair
