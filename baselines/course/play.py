"""Trading one day by hand, a step at a time."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.catalogue.names import make_policy
from baselines.reports.tables import Table, band_time
from baselines.scoring.episodes import Episodes
from baselines.scoring.oracle import oracle
from baselines.scoring.play import play as play_days
from baselines.scoring.subject import battery_words
from baselines.support.formats import money
from battery_env import CHARGE, DISCHARGE, IDLE, BatteryArbitrageEnv, BatteryEnvError, Bid, Scenario
from battery_env.arrays import FloatArray
from battery_env.battery.model import ACTION_NAMES
from battery_env.scenario.game import daily
from policies import KSearch, Shield

_KEYS = {"": IDLE} | {name[:size]: n for n, name in enumerate(ACTION_NAMES) for size in (1, 9)}
_PROMPT = "[c]harge, [d]ischarge, [i]dle or Enter, [q]uit > "
_BID_PROMPT = "BUY SELL prices (- for none), [c]harge, [d]ischarge, [i]dle or Enter, [q]uit > "
_BARS = "▁▂▃▄▅▆▇█"


@dataclass(frozen=True)
class Match:
    """One day, as each of `players` traded it."""

    source: str
    date: str
    players: dict[str, Episodes]

    def summary(self) -> dict[str, object]:
        """Return the results, ready for JSON."""
        results = {
            name: {
                "settled_profit": float(day.settled_profits[0]),
                "profit": float(day.profits[0]),
                "in_band": bool(day.in_band[0]),
            }
            for name, day in self.players.items()
        }
        return {"prices": self.source, "day": self.date, "finished": True, "results": results}

    def table(self) -> Table:
        """Return a row for each player."""
        marks = {DISCHARGE: "d", IDLE: ".", CHARGE: "c"}
        rows = [
            [
                name,
                "".join(marks[action] for action in day.actions[0]),
                money(day.settled_profits[0]),
                money(day.profits[0]),
                day.scenario.lattice.battery.energy(day.socs[0, -1]),
                "kept" if day.in_band[0] else "broken",
            ]
            for name, day in self.players.items()
        ]
        columns = ["player", "trades", "settled", "cash", "ends at", "promise"]
        battery = battery_words(self.players["you"].scenario)
        return Table(
            f"{self.source}, {self.date}. Battery: {battery}",
            columns,
            rows,
            ["The oracle sees the future. ksearch+shield is tuned for profit; the paper's is not."],
            2,
        )


def play(scenario: Scenario, day: str | None, seed: int | None) -> Match | None:
    """Let a person trade a day. Return None if they quit, or their input ends, before it does."""
    if scenario.settings.continuous or scenario.settings.days > 1:
        raise BatteryEnvError(
            "The game is one day at full power. Leave `continuous` and `days` out."
        )
    env = BatteryArbitrageEnv(scenario, render_mode="ansi", signed_actions=False)
    _, info = env.reset(seed=seed, options={"day": day})
    date, socs, index = info["day"], [info["soc"]], scenario.day_index(info["day"])
    forecast, lattice = scenario.forecast[index], scenario.lattice
    print(f"{scenario.days.origin.name}, {date}. Battery: {battery_words(scenario)}.")
    when = band_time(scenario)
    goal = f"hold {lattice.band_words}{when}" if when else f"end with {lattice.band_words}"
    called = scenario.called[index]
    print(
        f"Buy low, sell high, and {goal}." if called else "Buy low and sell high. No band is due."
    )
    print(
        f"Forecast by hour: {_sparkline(forecast)} ({forecast.min():.0f} to {forecast.max():.0f})"
    )
    if scenario.settings.bids:
        print(
            "Bid before each price is out: 20 45 buys at 20 or less, and else sells at 45 or more."
        )
    for step in range(scenario.start_step, scenario.steps):
        print(str(env.render()).removeprefix(f"{date} "))
        level = lattice.level_of(socs[-1])
        if called and lattice.reachable[step, level] and not lattice.safe[step, level, IDLE]:
            needed = ACTION_NAMES[lattice.safe[step, level].argmax()]
            print(f"Last chance: {needed} to keep the promise.")
        action = _choose(lattice.allowed[level].tolist(), scenario.settings.bids)
        if action is None:
            return None
        sent = action if isinstance(action, Bid) else scenario.actions.from_indices(action)
        *_, info = env.step(sent)
        socs.append(info["soc"])

    today = daily(scenario).part(np.array([index]), first_level=int(lattice.level_of(socs[0])))
    if scenario.size_of("calibration"):
        rival = make_policy("ksearch+shield", scenario)
    else:  # there are no days to tune it on
        rival = Shield(KSearch(scenario), scenario)
    players = {
        "you": Episodes(today, today.lattice.level_of(socs)[None]),
        "ksearch+shield": play_days(rival, today),
        "oracle": oracle(today),
    }
    if scenario.size_of("train"):
        papers = make_policy("ksearch-paper+shield", scenario)
        players["ksearch-paper+shield"] = play_days(papers, today)
    return Match(scenario.days.origin.name, date, players)


def _choose(allowed: list[bool], bids: bool) -> Any:
    """Return an action's index, a bid, or None to quit."""
    while True:
        try:
            answer = input(_BID_PROMPT if bids else _PROMPT).strip().lower()
        except EOFError:
            print()
            return None
        if answer in ("q", "quit"):
            return None
        if bids and (bid := _read_bid(answer)):
            return bid
        if answer not in _KEYS:
            print(f"Type {'two prices, as 20 45, or ' * bids}c, d, i or q.")
        elif not allowed[_KEYS[answer]]:
            print(f"The battery is too {'full' if _KEYS[answer] == CHARGE else 'empty'} for that.")
        else:
            return _KEYS[answer]


def _read_bid(answer: str) -> Bid | None:
    try:
        sides = zip(answer.replace(",", " ").split(), (-np.inf, np.inf), strict=True)
        bid = Bid(*(never if word == "-" else float(word) for word, never in sides))
    except ValueError:
        return None
    return None if np.isnan(bid).any() else bid


def _sparkline(values: FloatArray) -> str:
    bars = _BARS if "utf" in (sys.stdout.encoding or "utf").lower() else "12345678"
    heights = (values - values.min()) / (np.ptp(values) or 1) * (len(bars) - 1)
    return "".join(bars[round(height)] for height in heights)
