"""The examples of docs/clients.md, run as printed, and what each produces."""

import os
import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import task_or_skip

from battery_env.errors import is_installed
from battery_env.tasks import TASKS

PAGE = (Path(__file__).parents[2] / "docs" / "clients.md").read_text(encoding="utf-8")
OPENING, *SECTIONS = PAGE.split("\n## ")
EXAMPLES = {section.partition("\n")[0]: section for section in SECTIONS}
DISCRETE, CONTINUOUS = "BatteryArbitrage-v1", "BatteryArbitrageContinuous-v1"
DATA = os.environ.get("BATTERY_ENV_DATA")  # which `no_pjm` hides from the other tests
DAYS, HOME = {"days": 3}, {"battery": "5kW/13.5kWh"}

# Ray reads these on import. Starting a cluster probes outside addresses, so no call may start one.
os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_tmp", "no_pjm")]


def heavy(module, *harmless_warnings):
    """Mark a test of a library in .venv-clients, to run on both ids and with each argument."""
    marks = [
        pytest.mark.skipif(
            not is_installed(module) and "REQUIRE_CLIENTS" not in os.environ,
            reason=f"needs {module}: run `make test-clients`",
        ),
        pytest.mark.parametrize("env_id", [DISCRETE, CONTINUOUS]),
        pytest.mark.parametrize(
            "arguments", [{}, DAYS, HOME, DAYS | HOME], ids=["plain", "days", "home", "both"]
        ),
        pytest.mark.filterwarnings(
            "ignore::DeprecationWarning", *(f"ignore:{text}" for text in harmless_warnings)
        ),
    ]

    def marked(test):
        for mark in marks:
            test = mark(test)
        return test

    return marked


def code_of(section):
    return compile("".join(re.findall(r"```python\n(.*?)```", section, re.DOTALL)), "page", "exec")


def run(title, env_id=DISCRETE, arguments=()):
    """Run the opening lines and one section, and return the names that they leave."""
    names = {}
    exec(code_of(OPENING), names)
    names["ENV_ID"] = env_id
    names["ARGUMENTS"].update(arguments)
    exec(code_of(EXAMPLES[title]), names)
    return names


def fresh(names):
    return gymnasium.make(names["ENV_ID"], **names["ARGUMENTS"])


def misses(observations):
    """Tell, from (days x 24, 30) observations after each step, which end a day out of band."""
    soc, low, high = np.asarray(observations)[:, 1:4].T
    day_ends = np.arange(len(soc)) % 24 == 23
    return day_ends & ((soc < low - 1e-6) | (soc > high + 1e-6))


def assert_ends(terminated, truncated, arguments):
    days = arguments.get("days", 1)
    ends = np.arange(1, len(terminated) + 1) % (24 * days) == 0
    assert ends.any()
    np.testing.assert_array_equal(np.ravel(terminated), ends & (days == 1))
    np.testing.assert_array_equal(np.ravel(truncated), ends & (days > 1))


def assert_has_learned(optimizer, updates):
    """Adam's moments are nonzero only where gradients arrived."""
    assert optimizer.state
    for weights, state in optimizer.state.items():
        assert state["step"] == updates
        assert state["exp_avg_sq"].any()
        assert weights.isfinite().all()


def test_each_example_has_a_test_here():
    tested = re.findall(r' run\("(.+?)"', Path(__file__).read_text(encoding="utf-8"))
    assert set(tested) == set(EXAMPLES)


@pytest.mark.parametrize("env_id", [DISCRETE, CONTINUOUS])
def test_sb3_learns_and_is_scored(env_id):
    names = run("Stable-Baselines3", env_id)
    assert_has_learned(names["model"].policy.optimizer, updates=512 // 64 * 10)
    assert [episode["l"] for episode in names["model"].ep_info_buffer] == [24] * 21
    assert -1 < names["result"].settled_share < 1


def test_maskable_ppo_misses_no_day_while_it_explores():
    model = run("sb3-contrib")["model"]
    assert_has_learned(model.policy.optimizer, updates=512 // 64 * 10)
    assert list(model.ep_success_buffer) == [True] * 21


@pytest.mark.parametrize("arguments", [{}, DAYS | HOME], ids=["plain", "both"])
def test_the_loop_sees_no_reset_steps_and_learns_to_beat_chance(arguments):
    names = run("A CleanRL-style loop", DISCRETE, arguments)
    # Had resets taken steps of their own, the 1,440th would end no episode.
    assert (names["truncated"] if arguments else names["terminated"]).all()

    def earned(act):
        observations, total = names["envs"].reset(seed=1)[0], 0.0
        for _ in range(72):
            observations, rewards, *_ = names["envs"].step(act(observations))
            total += rewards.mean()
        return total

    random = np.random.default_rng(0)
    learned = earned(lambda seen: names["q"](names["torch"].tensor(seen)).argmax(1).numpy())
    assert learned > max(0, earned(lambda seen: random.integers(3, size=len(seen))))


@pytest.mark.skipif(
    not is_installed("rejax") and "REQUIRE_CLIENTS" not in os.environ,
    reason="needs rejax: run `make test-clients`",
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("env_id", "arguments"), [(DISCRETE, {}), (CONTINUOUS, DAYS | HOME)])
def test_rejax_learns_from_whole_episodes(env_id, arguments):
    names = run("Rejax", env_id, arguments)
    assert (names["lengths"] == 24 * arguments.get("days", 1)).all()
    before, after = names["returns"].mean(axis=1)
    assert after > before + 1


@heavy("torchrl")
def test_torchrl_learns_and_reads_the_cost(env_id, arguments):
    from torchrl.envs import check_env_specs

    names = run("TorchRL", env_id, arguments)
    assert_has_learned(names["optimizer"], updates=4)
    after = names["batch"]["next"]
    assert_ends(after["terminated"], after["truncated"], arguments)
    np.testing.assert_array_equal(after["cost"][:, 0], misses(after["observation"]))
    check_env_specs(names["env"])


@heavy("tianshou")
def test_tianshou_learns_and_keeps_the_cost(env_id, arguments):
    names = run("Tianshou", env_id, arguments)
    algorithm, steps = names["algorithm"], names["buffer"][:]
    optimizer = algorithm.optim if env_id == DISCRETE else algorithm.policy_optim
    assert_has_learned(optimizer._optim, updates=144)
    assert len(steps) == 576
    assert_ends(steps.terminated, steps.truncated, arguments)
    np.testing.assert_array_equal(steps.info.cost, misses(steps.obs_next))


@heavy("ray", ".*Overriding environment rllib")
def test_rllib_learns_from_a_config_dict_without_a_cluster(env_id, arguments):
    import ray

    names = run("RLlib", env_id, arguments)
    assert not ray.is_initialized()
    assert_has_learned(names["learner"].get_optimizer("default_policy"), updates=4)
    # The learner pads the episodes that it is given, so these are new ones.
    episodes = names["runner"].sample(num_timesteps=144)
    assert sum(map(len, episodes)) == 144
    env = fresh(names)
    for episode in episodes:
        env.reset(options={"day": episode.get_infos(0)["day"]})
        actions = episode.get_actions()
        if env_id == CONTINUOUS:  # RLlib keeps the action as it was before clipping
            actions = np.clip(actions, -1, 1)
        _, rewards, terminated, truncated, _ = zip(*map(env.step, actions), strict=True)
        np.testing.assert_allclose(episode.get_rewards(), rewards, atol=1e-5)
        assert (episode.is_terminated, episode.is_truncated) == (terminated[-1], truncated[-1])


@heavy("minari", "`.*` is set to None", "Implicitly cleaning up")
def test_minari_records_the_misses_and_recovers_an_env_that_replays_them(
    env_id, arguments, monkeypatch, tmp_path
):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    names = run("Minari", env_id, arguments)
    dataset, env = names["dataset"], names["env"]
    assert env.spec.kwargs == fresh(names).spec.kwargs
    assert dataset.total_episodes == 10
    assert np.sum(names["costs"]) > 0
    for seed, (episode, costs) in enumerate(zip(dataset, names["costs"], strict=True)):
        assert_ends(episode.terminations, episode.truncations, arguments)
        np.testing.assert_array_equal(costs, misses(episode.observations[1:]))
        assert episode.infos["is_success"][-1] == (not costs.any())
        assert env.reset(seed=seed)[1]["day"] == episode.infos["day"][0].decode()
        observations, rewards, *_ = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_array_equal(episode.observations[1:], observations)
        np.testing.assert_array_equal(episode.rewards, rewards)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("title", EXAMPLES)
def test_each_example_learns_or_records_on_each_task(title, task, monkeypatch, tmp_path):
    if "REQUIRE_CLIENTS" not in os.environ and (title, task) != (
        "Stable-Baselines3",
        "western-hub",
    ):
        pytest.skip("run `make test-clients`")
    if DATA is not None:
        monkeypatch.setenv("BATTERY_ENV_DATA", DATA)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    if task_or_skip(task).settings.bids and title in ("sb3-contrib", "A CleanRL-style loop"):
        pytest.skip("this example needs three actions")
    names = {}
    exec(code_of(OPENING), names)
    names |= {"ENV_ID": TASKS[task].env_id, "ARGUMENTS": {}}
    exec(code_of(EXAMPLES[title]), names)
    if title == "Minari":
        assert names["env"].unwrapped.scenario.task == task
        return
    if title == "Rejax":
        assert (names["lengths"] == names["ppo"].env.scenario.steps).all()
        assert np.isfinite(names["returns"]).all()
        return
    optimizers = {
        "Tianshou": lambda: (
            getattr(names["algorithm"], "policy_optim", None) or names["algorithm"].optim
        ),
        "RLlib": lambda: names["learner"].get_optimizer("default_policy"),
    }
    found = optimizers.get(
        title, lambda: names.get("optimizer") or names["model"].policy.optimizer
    )()
    assert any(
        state["exp_avg_sq"].any() for state in getattr(found, "_optim", found).state.values()
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("title", EXAMPLES)
def test_each_example_runs_on_a_season(title, monkeypatch, tmp_path):
    if "REQUIRE_CLIENTS" not in os.environ and title != "A CleanRL-style loop":
        pytest.skip("run `make test-clients`")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    names = {}
    exec(code_of(OPENING), names)
    names["ARGUMENTS"].update(season=3, budget=True)
    exec(code_of(EXAMPLES[title]), names)
    assert fresh(names).observation_space.shape == (32,)
