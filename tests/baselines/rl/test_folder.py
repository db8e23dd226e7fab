"""Training deletes only what it wrote, and lets no second training in."""

import json

import pytest
import torch
from helpers import on_prices, wavy_prices

from baselines.rl import BatteryVecEnv, Training, load_run, resume, train
from baselines.rl.learning.algorithms import hyperparameters, new_model
from battery_env import BatteryEnvError
from battery_env.progress import listening

pytestmark = pytest.mark.filterwarnings("ignore:No checkpoint of")
SMALL = on_prices(wavy_prices(30, steps=6))
SHORT = Training("a2c", 3000, checkpoint_every=1000)
USERS = ["checkpoints/my-best.zip", "checkpoints/77.zip", "checkpoints/1000.pkl"]
USERS += ["checkpoints/old/1000.zip", "tensorboard/notes.txt", ".partial-thesis.tex"]


def fill(folder):
    for name in USERS:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("mine")


def test_resuming_and_overwriting_delete_the_runs_own_files_alone(tmp_path):
    train(SMALL, tmp_path, SHORT)
    fill(tmp_path)
    resume(tmp_path, SMALL, steps=6000)
    train(SMALL, tmp_path, Training("a2c", 2000), overwrite=True)
    assert [(tmp_path / name).read_text() for name in USERS] == ["mine"] * len(USERS)
    assert {file.name for file in tmp_path.glob("checkpoints/*000.zip")} == {"2000.zip"}
    assert len(list(tmp_path.glob("tensorboard/events.*"))) == 1


@pytest.mark.parametrize("content", [{"lr": 3}, {"format_version": 1, "curve": []}])
def test_another_tools_run_json_is_no_run(tmp_path, content):
    (tmp_path / "run.json").write_text(json.dumps(content))
    fill(tmp_path)
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(BatteryEnvError, match="holds other files"):
        train(SMALL, tmp_path, SHORT, overwrite=True)
    with pytest.raises(BatteryEnvError, match="another tool's"):
        resume(tmp_path)
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.usefixtures("no_learning_curves")
def test_a_second_training_into_a_folder_is_refused(tmp_path):
    refusals = []

    def intrude(task, done, total, main):
        if not main:  # k-search is tuned before there is a run to resume
            return
        for second in (
            lambda: train(SMALL, tmp_path, SHORT, overwrite=True),
            lambda: resume(tmp_path, SMALL),
        ):
            with pytest.raises(BatteryEnvError, match="Another training") as refusal:
                second()
            refusals.append(refusal)

    with listening(intrude):
        train(SMALL, tmp_path, SHORT)
    assert refusals
    assert resume(tmp_path, SMALL, steps=4000).steps == 4000


@pytest.mark.parametrize(("algo", "steps"), [("ppo", 5000), ("a2c", 1000), ("dqn", 5000)])
@pytest.mark.usefixtures("no_learning_curves")
def test_the_shortest_run_learns(tmp_path, algo, steps):
    training = Training(algo, steps)
    envs = BatteryVecEnv(hyperparameters(training, SMALL)["num_envs"], SMALL)
    initial = new_model(training, SMALL, envs).policy.parameters_to_vector()
    train(SMALL, tmp_path, training)
    trained = load_run(tmp_path, SMALL).policy.parameters_to_vector()
    assert not torch.equal(torch.tensor(initial), torch.tensor(trained))
