import json

import numpy as np
import pytest
import torch
from helpers import cli_json, on_prices, wavy_prices

from baselines import evaluate
from baselines.rl import Training, load_run, resume, train
from baselines.rl.learning.imitation import record_demonstrations
from baselines.rl.runs.models import load_model
from baselines.rl.runs.record import read_run
from baselines.studies.sweep import sweep_trials
from battery_env import BatteryEnvError
from policies import Schedule

pytestmark = [
    pytest.mark.filterwarnings("ignore:No checkpoint of"),
    pytest.mark.usefixtures("no_learning_curves"),
]
PRICES = wavy_prices(100, steps=6)
SMALL = on_prices(PRICES, split="test")


def taught(algo="ppo", teacher="schedule", lessons=40_000):
    return Training(algo, 5000, hyperparameters={"lessons": lessons}, teacher=teacher)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    train(SMALL, folder, taught(teacher="value"))
    return folder


@pytest.mark.slow
def test_a_pupil_trades_well_before_its_first_reward_and_an_untaught_agent_does_not(run, tmp_path):
    record = read_run(run)
    assert [point.steps for point in record.curve] == [0, 5000]
    for point in record.curve:
        assert point.settled_profit > 0.85 * record.settled_yardsticks["oracle"]
        assert point.in_band >= 0.9
    untaught = train(SMALL, tmp_path, Training(steps=5000))
    assert untaught.kept.settled_profit < 0.5 * record.settled_yardsticks["oracle"]


def test_the_critic_knows_what_a_day_is_worth(run):
    days = SMALL.replace(split="train", reward="settled")
    demonstrations = record_demonstrations(Schedule(days), days, 1, 1.0, 0)
    obeyed = ~np.isnan(demonstrations.returns) & (
        days.decode(demonstrations.observations).step == 0
    )
    policy = load_model(run / "model.zip").policy
    values = (
        policy.predict_values(torch.as_tensor(demonstrations.observations[obeyed])).detach().numpy()
    )
    assert values.mean() == pytest.approx(demonstrations.returns[obeyed].mean(), rel=0.25)


def test_demonstrations_cover_socs_that_the_teacher_would_never_reach():
    flat = on_prices(np.full((9, 6), 30.0), reward="settled", cycle_cost=5)
    demonstrations = record_demonstrations(Schedule(flat), flat, 1, 1.0, 0)
    seen, obeyed = flat.decode(demonstrations.observations), ~np.isnan(demonstrations.returns)
    assert set(seen.soc[obeyed]) == {5}
    assert set(seen.soc[seen.step == 0]) == set(seen.soc[seen.step == 5]) == {1, 3, 5, 7, 9}
    assert set(demonstrations.actions[(seen.step == 5) & (seen.soc == 3)]) == {2}


@pytest.mark.slow
def test_a_pupil_never_sees_a_later_split(run, tmp_path):
    changed = PRICES.copy()
    changed[60:] = changed[60:, ::-1]
    train(on_prices(changed), tmp_path, taught(teacher="value"))
    ours, theirs = (load_model(each / "checkpoints" / "5000.zip") for each in (run, tmp_path))
    assert all(map(torch.equal, ours.policy.parameters(), theirs.policy.parameters()))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "teacher", "kwargs"),
    [
        ("a2c", "mpc", {"history": True, "price_lag": 1}),
        ("maskable-ppo", "sdp", {"days": 3, "signed_actions": True}),
        ("ppo", "schedule", {"continuous": True, "battery": "2MW/10MWh"}),
    ],
)
def test_each_pupil_learns_from_each_teacher(tmp_path, algo, teacher, kwargs):
    scenario = on_prices(PRICES, split="test", **kwargs)
    train(scenario, tmp_path, taught(algo, teacher))
    result = evaluate(load_run(tmp_path, scenario), scenario)
    assert result.settled_share > 0.75
    assert result.in_band >= 0.9


def test_a_taught_run_resumes_with_its_own_teacher_alone(tmp_path):
    train(SMALL, tmp_path, taught(lessons=1000))
    with pytest.raises(BatteryEnvError, match="`teacher` was schedule"):
        resume(tmp_path, SMALL, teacher="mpc")
    curve = resume(tmp_path, SMALL, steps=10_000).curve
    assert [point.steps for point in curve] == [0, 5000, 10_000]


def test_a_teacher_that_cannot_be_used_is_refused(tmp_path):
    with pytest.raises(BatteryEnvError, match=r"teacher.*value"):
        Training(teacher="oracle")
    with pytest.raises(BatteryEnvError, match="Use one of ppo"):
        Training("dqn", teacher="value")
    with pytest.raises(BatteryEnvError, match="lessons"):
        train(SMALL, tmp_path, Training(hyperparameters={"lessons": 0}, teacher="mpc"))


def test_a_sweep_compares_with_and_without():
    jobs = sweep_trials(SMALL, ["ppo"], [0], {"teacher": ["none", "mpc"]})
    assert [job.method.training.teacher for job in jobs] == [None, "mpc"]


def test_the_flag_is_stored_with_the_run(tmp_path):
    command = "train --prices synthetic --start-step 18 --teacher schedule --steps 5000 --out"
    said = cli_json(*command.split(), tmp_path)
    stored = json.loads((tmp_path / "run.json").read_text())
    assert said["teacher"] == stored["training"]["teacher"] == "schedule"
