"""docs/guides/chronos.py on a few days. It downloads the model from Hugging Face."""

import os
import runpy
import shutil
import subprocess
import sys
from importlib.metadata import distributions
from pathlib import Path

import numpy as np
import pytest
from known_ahead import market

from battery_env import Scenario

pytestmark = pytest.mark.slow
GUIDE = Path(__file__).parents[2] / "docs/guides/chronos.py"
needs_chronos = pytest.mark.skipif(
    not any(distributions(name="chronos-forecasting")) and "REQUIRE_CLIENTS" not in os.environ,
    reason="needs chronos-forecasting: run `make test-clients`",
)
# In a process of its own, since what `import chronos` finds depends on what was imported before.
PROGRAM = """
import numpy as np
from battery_env import Scenario
{}
days = Scenario(prices="all.csv", split="all", forecast=forecast, signals=["wind"])
again = days.replace(forecast=forecast, signals=None)
np.save("errors", [np.abs(each.forecast - days.days.prices)[5:].mean() for each in (days, again)])
"""


@needs_chronos
@pytest.mark.parametrize(
    "line", ["forecast = 'chronos.py:forecast'", "from chronos import forecast"]
)
def test_it_runs_from_its_own_folder_and_gains_from_a_signal(line, in_tmp):
    shutil.copy(GUIDE, in_tmp)
    market(10)[["price", "wind"]].to_csv("all.csv")
    subprocess.run([sys.executable, "-c", PROGRAM.format(line)], check=True)
    with_wind, without = np.load("errors.npy")
    assert with_wind < 0.8 * without


def test_the_early_days_of_a_task_get_a_cheap_forecast_that_reads_the_signals():
    forecast = runpy.run_path(str(GUIDE))["forecast"]
    table = market(30, start="2015-01-05")
    days = Scenario(prices=table["price"], signals=table[["wind"]], split="all")
    errors = [
        np.abs(each.forecast - days.days.prices)[7:].mean()
        for each in (days.replace(forecast=forecast), days)
    ]
    assert errors[0] < 0.8 * errors[1]
