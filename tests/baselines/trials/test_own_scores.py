"""A score is its method's own: not another's, not an old one, and not one earned by memory."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import small_tasks
from helpers import cli_json, run_cli

from baselines import evaluate, make_policy
from battery_env import Scenario

SUITE = ("suite", "--jobs", 1, "--tasks", "calm")
BENCHMARK = ("benchmark", "--task", "calm")
BY_NAME = """
from baselines import make_policy
{source}

def fit(scenario):
    return make_policy(NAME, scenario)
"""
BY_HELPER = "import helper\n\ndef act(seen):\n    return helper.ACTION\n"
REMEMBERS = """
import memory
from policies import decoded

def fit(scenario, seed):
    knows_the_days = bool(memory.SEEN)

    @decoded
    def act(seen):
        memory.SEEN.append(seen.price)
        return 0 if knows_the_days else 1

    return act
"""


@pytest.fixture(autouse=True)
def two_tasks(monkeypatch, in_tmp, blank_plots):
    small_tasks.use(monkeypatch)


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def by_name(result):
    return {each["name"]: each for each in result["policies"]}


@pytest.fixture
def namesakes():
    """One method always sells and the other idles, each as its own helper says."""
    write({"a/mine.py": BY_HELPER, "a/helper.py": "ACTION = 0"})
    write({"b/mine.py": BY_HELPER, "b/helper.py": "ACTION = 1"})
    return evaluate(lambda seen: 0, Scenario(task="calm", split="test")).score


@pytest.mark.parametrize(("command", "key"), [(SUITE, "mean"), (BENCHMARK, "score")])
def test_each_method_gets_its_own_helper(namesakes, command, key):
    found = by_name(cli_json(*command, "--policies", "a/mine.py:act,b/mine.py:act"))
    assert (found["a/mine.py:act"][key], found["b/mine.py:act"][key]) == (namesakes, 0)
    assert namesakes != 0


def test_so_does_each_file_that_is_loaded_into_one_process(namesakes):
    test = Scenario(task="calm", split="test")
    policies = [make_policy(f"{folder}/mine.py:act", test) for folder in "ab"]
    assert [evaluate(each, test).score for each in policies] == [namesakes, 0]


def test_a_later_seed_knows_nothing_of_the_days_that_an_earlier_one_played():
    write({"mine.py": REMEMBERS, "memory.py": "SEEN = []"})
    (method,) = cli_json(*SUITE, "--fit", "mine.py:fit")["policies"]
    assert method["by_seed"] == {"calm": [0, 0, 0]}


def save_names(path, name):
    if path.endswith(".npy"):
        np.save(path, name)
    elif path.endswith(".py"):
        write({path: f"NAME = {name!r}"})
    else:
        write({path.format(name): name})


@pytest.mark.parametrize(
    ("source", "path"),
    [
        ("from parts.deep.choice import NAME", "method/parts/deep/choice.py"),
        ("import numpy\nNAME = str(numpy.load('weights' + '.npy'))", "weights.npy"),
        ("import os\nNAME = max(os.listdir('saved'))", "saved/{}"),
        ("import pyarrow\nNAME = pyarrow.OSFile('read_in_c.bin').read().decode()", "read_in_c.bin"),
    ],
)
def test_a_score_is_kept_only_while_what_the_trial_read_is_unchanged(source, path):
    write({"method/mine.py": BY_NAME.format(source=source)})
    call = (*SUITE, "--fit", "method/mine.py:fit")
    save_names(path, "idle")
    (first,) = cli_json(*call)["policies"]
    write({"method/notes.txt": "The trial never read this."})
    assert "Kept scores were used again for method/mine.py:fit on calm." in run_cli(*call).stdout
    assert cli_json(*call)["policies"][0]["evaluations"][0]["reused"]
    save_names(path, "schedule")
    (edited,) = cli_json(*call)["policies"]
    assert first["mean"] == 0 < edited["mean"]
    assert not first["evaluations"][0]["reused"]
    assert not edited["evaluations"][0]["reused"]


def test_what_a_trial_wrote_itself_does_not_cost_it_its_kept_score():
    source = """
import pathlib, tempfile
with open("log.txt", "a") as log, tempfile.TemporaryDirectory() as folder:
    print("called", file=log)
    pathlib.Path(folder, "name").write_text("idle")
    NAME = pathlib.Path(folder, "name").read_text()
"""
    write({"mine.py": BY_NAME.format(source=source)})
    runs = [cli_json(*SUITE, "--fit", "mine.py:fit", *more) for more in ([], [], ["--overwrite"])]
    assert [each["policies"][0]["evaluations"][0]["reused"] for each in runs] == [
        False,
        True,
        False,
    ]


def test_the_same_name_in_another_folder_is_another_method(namesakes, in_tmp, monkeypatch):
    scores = []
    for folder in "ab":
        monkeypatch.chdir(in_tmp / folder)
        result = cli_json(*SUITE, "--policies", "mine.py:act", "--out", in_tmp / "out")
        scores.append(result["policies"][0]["mean"])
    assert scores == [namesakes, 0]


def test_warnings_reach_the_terminal_and_the_json_also_from_a_kept_score():
    run_cli("train", "--task", "calm", "--shuffle-seed", 0, "--algo", "a2c", "--steps", 1000)
    write(
        {"mine.py": "import warnings\ndef act(seen):\n    warnings.warn('Careful')\n    return 1"}
    )
    for _ in range(2):
        shown = run_cli(*SUITE, "--policies", "runs/a2c,mine.py:act,idle", "--json")
        found = by_name(json.loads(shown.stdout))
        (leak,) = (each for each in found["runs/a2c"]["warnings"] if "are no test" in each)
        assert f"runs/a2c: {leak[:40]}" in shown.stderr
        assert "mine.py:act: Careful" in shown.stderr
        assert (found["mine.py:act"]["warnings"], found["idle"]["warnings"]) == (["Careful"], [])
    assert by_name(cli_json(*BENCHMARK, "--policies", "mine.py:act"))["mine.py:act"]["warnings"]


def test_a_run_that_was_trained_further_is_scored_again():
    run_cli("train", "--task", "calm", "--algo", "a2c", "--steps", 1000)
    reused = []
    for steps in (1000, 1000, 2000):
        run_cli("train", "--algo", "a2c", "--task", "calm", "--resume", "--steps", steps)
        (method,) = cli_json(*SUITE, "--policies", "runs/a2c")["policies"]
        reused.append(method["evaluations"][0]["reused"])
    assert reused == [False, True, False]


@pytest.mark.parametrize("command", [SUITE, BENCHMARK])
@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import sys\ndef act(seen):\n    sys.exit(0)", "mine.py, line 3 called exit(0)"),
        ("import sys\nsys.exit(0)", "mine.py, line 2 called exit(0)"),
        (
            "import os\ndef act(seen):\n    os._exit(0)",
            "ended with exit code 0, and gave no result",
        ),
        ("import os\nos.kill(os.getpid(), 9)", "ended with exit code -9"),
    ],
)
def test_an_exit_or_a_crash_fails_that_trial_alone(command, source, cause):
    write({"mine.py": source})
    shown = run_cli(*command, "--policies", "mine.py:act,schedule", "--json", code=1)
    result = json.loads(shown.stdout)
    (failure,) = result["failures"]
    assert failure.startswith("mine.py:act on calm")
    assert cause in failure
    assert by_name(result)["schedule"].get("mean", 1) > 0


def test_evaluate_does_not_take_an_exit_for_success():
    write({"mine.py": "import sys\ndef act(seen):\n    sys.exit(0)"})
    assert "called exit(0)" in run_cli("evaluate", "mine.py:act", "--task", "calm", code=2).stderr


def test_a_misspelt_name_is_refused_before_any_work():
    write({"mine.py": "number = 3"})
    assert "defines no 'fit'" in run_cli(*SUITE, "--fit", "mine.py:fit", code=2).stderr
    assert "is a int" in run_cli(*SUITE, "--fit", "mine.py:number", code=2).stderr
    assert not Path("runs/suite/scores").exists()


LOADS = """
import gymnasium
from baselines import make_policy
from battery_env import Scenario, load_prices

def fit(scenario):
    {line}
    return make_policy("mpc", scenario)
"""


@pytest.mark.parametrize(
    ("line", "warns"),
    [
        ('Scenario(task="calm", split="test")', True),
        ('Scenario(task="calm").replace(split="all")', True),
        ('gymnasium.make("BatteryArbitrage-v1", task="calm", split="test")', True),
        ('load_prices("synthetic")', True),
        ('make_policy("mpc", Scenario(task="calm").replace(split="calibration"))', False),
        ('scenario.replace(split="all"), load_prices("markov")', False),
    ],
)
def test_code_that_loads_its_test_days_is_named(line, warns):
    write({"mine.py": LOADS.format(line=line)})
    (mine,) = cli_json(*SUITE, "--fit", "mine.py:fit")["policies"]
    assert any("loaded 20 of the 20 test days" in each for each in mine["warnings"]) == warns


def test_a_suite_goes_on_without_an_unshielded_result():
    counts = (
        "import itertools\nCALLS = itertools.count()\nact = lambda seen: int(next(CALLS) > 239)"
    )
    write({"mine.py": counts})
    (mine,) = cli_json(*SUITE, "--policies", "mine.py:act")["policies"]
    assert mine["unshielded"] == {"calm": {"score": None, "miss_rate": None}}
    assert mine["mean"] is not None


WITH_OWN_CLASSES = """
import gymnasium
from layers import Doubled
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import SubprocVecEnv

class Own(Doubled):
    pass

def env_of(scenario):
    return gymnasium.make("BatteryArbitrage-v1", scenario=scenario)

def fit(scenario):
    envs = SubprocVecEnv([lambda: env_of(scenario)])
    model = A2C("MlpPolicy", envs, policy_kwargs={"features_extractor_class": Own}).learn(10)
    envs.close()
    return model
"""
LAYERS = """
from stable_baselines3.common.torch_layers import FlattenExtractor

class Doubled(FlattenExtractor):
    def forward(self, observations):
        return 2 * observations
"""


@pytest.mark.slow
def test_a_kept_model_and_a_subprocess_get_the_classes_of_the_users_file():
    pytest.importorskip("stable_baselines3")
    write({"own/mine.py": WITH_OWN_CLASSES, "own/layers.py": LAYERS})
    (mine,) = cli_json(*SUITE, "--fit", "own/mine.py:fit")["policies"]
    shutil.rmtree("own")
    (kept,) = Path("runs/suite/models").glob("*/model.zip")
    assert cli_json("evaluate", kept, "--task", "calm")["score"] == mine["scores"]["calm"]
