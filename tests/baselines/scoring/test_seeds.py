"""Policies that draw: their seeds, and scoring them as stochastic."""

import json
import random
import subprocess
import sys

import numpy as np
import pytest
from helpers import cli_json, on_prices, task_or_skip, wavy_prices

from baselines import evaluate
from battery_env import DISCHARGE, IDLE
from policies import Stochastic

DRAWS = {
    "random": "import random\ndef act(_):\n    return random.randrange(3)\n",
    "numpy": "import numpy\ndef act(_):\n    return numpy.random.randint(3)\n",
    "torch": "import torch\nfirst = int(torch.randint(3, ()))\n"
    "def act(_):\n    return (first + int(torch.randint(3, ()))) % 3\n",
}
FEW_DAYS = ("--prices", "synthetic", "--split-dates", "2006-01-01", "2006-12-20")
MIXES = """
import numpy as np
class Mixes:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        sells = np.random.random(len(observation)) < 0.03 * (not deterministic)
        return np.where(sells, 0, 1), None
mixes = Mixes()
"""


@pytest.mark.parametrize("library", DRAWS)
def test_the_seed_reaches_a_users_draws(library, in_tmp):
    pytest.importorskip(library)
    (in_tmp / "mine.py").write_text(DRAWS[library])
    first, again, other = (
        cli_json("evaluate", "mine.py:act", *FEW_DAYS, "--seed", seed)["profit"]
        for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.slow
def test_also_where_torch_is_first_imported_by_that_code(in_tmp):
    (in_tmp / "mine.py").write_text(
        "import torch\nprint('seed', torch.initial_seed())\nact = lambda _: 1"
    )
    call = [sys.executable, "-m", "battery_env_cli", "evaluate", "mine.py:act", *FEW_DAYS]
    pytest.importorskip("torch")
    shown = subprocess.run([*call, "--seed", "5"], capture_output=True, text=True, check=True)
    assert shown.stdout.startswith("seed 5\n")


def test_an_agent_draws_its_actions_only_when_asked_to():
    from stable_baselines3 import PPO

    from baselines.rl import BatteryVecEnv

    scenario = on_prices(wavy_prices(30, 6))
    model = PPO("MlpPolicy", BatteryVecEnv(2, scenario), seed=0)
    likeliest = [evaluate(model, scenario, seed=seed) for seed in (0, 1)]
    drawn = [evaluate(Stochastic(model, scenario), scenario, seed=seed) for seed in (0, 0, 1)]
    assert likeliest[0].profit == likeliest[1].profit != drawn[0].profit
    assert drawn[0].profit == drawn[1].profit != drawn[2].profit
    assert (likeliest[0].stochastic, drawn[0].stochastic) == (False, True)


def test_scoring_leaves_the_callers_generators_as_they_were():
    scenario = on_prices(wavy_prices(3, 6))
    policy = Stochastic(lambda _: random.choice([DISCHARGE, IDLE]), scenario)
    before = random.getstate(), np.random.get_state()[1].tolist()
    evaluate(policy, scenario)
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before


@pytest.mark.slow
def test_the_flag_in_evaluate_and_in_the_suite(in_tmp):
    (in_tmp / "mine.py").write_text(MIXES)
    call = ("evaluate", "mine.py:mixes", *FEW_DAYS)
    assert cli_json(*call)["in_band"] == 1 > cli_json(*call, "--stochastic")["in_band"]
    task_or_skip("paper")
    for flags, misses in (([], 0), (["--stochastic"], 43)):
        cli_json("suite", "--policies", "mine.py:mixes", "--tasks", "paper", *flags)
        result = json.loads((in_tmp / "runs/suite/suite.json").read_text())
        (trial,) = result["policies"][0]["evaluations"]
        assert (trial["misses"], trial["stochastic"]) == (misses, bool(flags))
        assert ("stochastic" in result["arguments"]) == bool(flags)
