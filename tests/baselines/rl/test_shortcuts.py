import pytest
import torch
from helpers import on_prices, wavy_prices
from stable_baselines3.common.callbacks import CallbackList
from stable_baselines3.common.distributions import CategoricalDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from baselines.rl import BatteryVecEnv, Training, train
from baselines.rl.features import PriceGaps
from baselines.rl.learning.algorithms import new_model
from baselines.rl.learning.shortcuts import FeaturesOnce, FewActions
from baselines.rl.runs.models import load_model
from battery_env import BatteryEnvError

pytestmark = [
    pytest.mark.filterwarnings("ignore:No checkpoint of"),
    pytest.mark.usefixtures("no_learning_curves"),
]
SMALL = on_prices(wavy_prices(40, steps=6))
SHORT = {"num_envs": 20, "n_steps": 10, "batch_size": 100}


def weights_of(model):
    return torch.cat([each.flatten() for each in model.policy.parameters()]).detach().numpy()


class Doubled(PriceGaps):
    def forward(self, observations):
        return 2 * super().forward(observations)


@pytest.mark.parametrize("algo", ["ppo", "maskable-ppo"])
@pytest.mark.parametrize("days", [1, 2])  # after two, SB3 also asks for the value of a last step
def test_features_that_are_kept_give_the_same_weights(algo, days):
    def learned(callbacks):
        envs = BatteryVecEnv(20, SMALL, days=days, signed_actions=False)
        model = new_model(Training(algo, hyperparameters=SHORT), envs.scenario, envs)
        return weights_of(model.learn(400, CallbackList(callbacks)))

    assert learned([FeaturesOnce()]) == pytest.approx(learned([]), abs=1e-5)


@pytest.mark.parametrize("bids", [False, True])
def test_a_training_computes_the_features_of_a_step_once(tmp_path, monkeypatch, bids):
    rows, features = [], PriceGaps._features
    monkeypatch.setattr(
        PriceGaps, "_features", lambda *both: rows.append(both[1].soc.size) or features(*both)
    )
    training = Training(steps=2100, hyperparameters=SHORT | {"num_envs": 21, "batch_size": 105})
    train(SMALL.replace(bids=bids), tmp_path, training)
    assert 100 <= rows.count(21) <= 120  # each rollout's last observation is seen again
    assert 105 not in rows
    assert 210 not in rows


def test_a_users_own_first_layer_gets_observations_in_every_epoch(tmp_path):
    own = SHORT | {"policy_kwargs": {"features_extractor_class": Doubled}}
    train(SMALL, tmp_path, Training(steps=200, hyperparameters=own | {"learning_rate": 1e-12}))
    logs = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    assert logs.Scalars("train/approx_kl")[0].value == pytest.approx(0, abs=1e-8)


def test_few_actions_is_sb3s_distribution():
    torch.manual_seed(0)
    logits, actions = 3 * torch.randn(50, 3), torch.randint(3, (50,))
    ours, theirs = (
        kind(3).proba_distribution(logits) for kind in (FewActions, CategoricalDistribution)
    )
    assert torch.allclose(ours.log_prob(actions), theirs.log_prob(actions), atol=1e-5)
    assert torch.allclose(ours.entropy(), theirs.entropy(), atol=1e-5)
    assert torch.equal(ours.mode(), theirs.mode())
    drawn = [torch.manual_seed(1) and each.sample() for each in (ours, theirs)]
    assert torch.equal(*drawn)


def test_a_saved_model_has_sb3s_own_distribution(tmp_path):
    train(SMALL, tmp_path, Training(steps=200, hyperparameters=SHORT))
    policy = load_model(tmp_path / "model.zip").policy
    seen = torch.as_tensor(BatteryVecEnv(2, SMALL).reset())
    assert policy.get_distribution(seen).distribution.probs.shape == (2, 3)


def test_a_bidder_draws_and_chooses_the_bids_that_sb3_would():
    envs = BatteryVecEnv(20, SMALL, bids=True)
    policy = new_model(Training(hyperparameters=SHORT), envs.scenario, envs).policy
    seen, drawn = torch.as_tensor(envs.reset()), []
    for policy.sees_outcomes in (True, False):
        torch.manual_seed(0)
        drawn.append(policy(seen)[0])
    assert torch.allclose(*drawn)
    assert torch.equal(policy._predict(seen, True), ActorCriticPolicy._predict(policy, seen, True))


@pytest.mark.parametrize("algo", ["ppo", "dqn", "sac"])
def test_the_fused_optimizer_has_sb3s_other_settings(algo):
    def options(**own):
        envs = BatteryVecEnv(40, Training(algo).suited(SMALL), signed_actions=False)
        policy = new_model(Training(algo, hyperparameters=own), envs.scenario, envs).policy
        return getattr(policy, "actor", policy).optimizer.defaults

    plain = options(policy_kwargs={"optimizer_class": torch.optim.Adam})
    assert not plain["fused"]
    assert options() == plain | {"fused": True}


def test_a_training_that_diverges_says_so_and_saves_no_model(tmp_path):
    training = Training(steps=400, hyperparameters=SHORT | {"learning_rate": 1e30})
    with pytest.raises(BatteryEnvError, match="diverged by step 400"):
        train(SMALL, tmp_path, training)
    assert not list(tmp_path.rglob("*.zip"))
