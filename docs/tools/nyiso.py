"""Prints our rows of the leaderboard's table on NYISO, in some minutes. Give nyc or north."""

import sys

import numpy as np

from baselines import evaluate, make_policy
from battery_env import Scenario, load_prices
from battery_env.scenario.observation import SOC

PUBLISHED_DAYS, STEPS_AN_HOUR = 364, 12


class HeldForTheHour:
    """Asks a policy once an hour, and sends that answer at each of the hour's steps.

    With `by_soc`, the answer is a bid for each SoC. Without, it is one bid, for the SoC as the hour
    begins. That is taken a level away from the limits, so that the bid has both its sides.
    """

    def __init__(self, policy, scenario, by_soc):
        self.policy, self.scenario, self.by_soc = policy, scenario, by_soc

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        if self.scenario.decode(observation).step[0] % STEPS_AN_HOUR == 0:
            self.question = observation.copy(), state, episode_start
            inside = self.scenario.observer.soc_column[[1, -2]]
            self.question[0][:, SOC] = observation[:, SOC].clip(*inside)
        if self.by_soc:
            self.question[0][:, SOC] = observation[:, SOC]
        bid = self.policy.predict(*self.question)[0]
        return bid, self.policy.predict(observation, state, episode_start)[1]


def dollars(policy, scenario):
    """Return what it settles on the days that the published results cover."""
    return evaluate(policy, scenario).episodes.settled_profits[:PUBLISHED_DAYS].sum()


def main(zone):
    """Score `value` for each length of history and each lag."""
    prices = load_prices(f"nyiso-{zone}", step_minutes=5)
    for since, lag in (("2010", 12), ("2017", 12), ("2010", 0), ("2017", 0)):
        days = prices.take(np.flatnonzero(prices.dates >= np.datetime64(since)))
        market = {"prices": days, "forecast": f"nyiso-{zone}-day-ahead", "price_lag": lag}
        test = Scenario(task="new-york", split="test", **market)
        policy = make_policy("value", test)
        print(f"Fitted since {since}, with a lag of {lag}: {dollars(policy, test):,.0f}")
        for by_soc in (True, False) if (since, lag) == ("2010", 12) else ():
            held = dollars(HeldForTheHour(policy, test, by_soc), test)
            kind = "a bid for each SoC" if by_soc else "one bid"
            print(f"Held for the hour, with {kind}: {held:,.0f}")


if __name__ == "__main__":
    main(sys.argv[1])
