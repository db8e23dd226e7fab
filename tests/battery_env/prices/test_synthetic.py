import json
import runpy
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from baselines import evaluate_oracle
from battery_env.prices.synthetic import STATISTICS_FILE


def hour_to_hour(prices):
    return np.corrcoef(prices.ravel()[:-1], prices.ravel()[1:])[0, 1]


@pytest.mark.parametrize("split", ["train", "test", "all"])
def test_synthetic_days_resemble_the_pjm_training_days(pjm, synthetic, split):
    made = synthetic.replace(split=split)
    assert evaluate_oracle(made).profit == pytest.approx(evaluate_oracle(pjm).profit, rel=0.2)
    assert made.days.prices.mean(axis=0) == pytest.approx(pjm.days.prices.mean(axis=0), rel=0.2)
    assert hour_to_hour(made.days.prices) == pytest.approx(hour_to_hour(pjm.days.prices), rel=0.2)


def test_the_shipped_statistics_are_few_and_are_what_the_script_fits(pjm):
    stored = json.loads(STATISTICS_FILE.read_text())
    assert sum(np.size(values) for values in stored.values()) < 300
    script = runpy.run_path(str(Path(__file__).parents[3] / "docs/tools/fit_synthetic.py"))
    for name, values in asdict(script["fit_statistics"](script["fitted_days"]())).items():
        np.testing.assert_allclose(stored[name], values, atol=1e-4)
