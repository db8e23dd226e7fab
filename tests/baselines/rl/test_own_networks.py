"""A run whose network is a class of the user's loads and resumes in another program."""

import importlib
import runpy
import sys
import zipfile
from pathlib import Path

import pytest
import torch
from helpers import cli_json, run_cli

from baselines import rl

pytestmark = [
    pytest.mark.usefixtures("in_tmp", "no_learning_curves"),
    pytest.mark.filterwarnings("ignore:No checkpoint of"),
]
HELPER = "def halved(values):\n    return values / 2\n"
NETWORK = """
from stable_baselines3.common.torch_layers import FlattenExtractor
import myhelper

SEEN = []

class Net(FlattenExtractor):
    def forward(self, observations):
        SEEN[:] = ["called"]
        return myhelper.halved(super().forward(observations))
"""
TRAINING = """
from baselines import evaluate, rl
from battery_env import Scenario

days = Scenario(prices="synthetic", start_step=20, split_dates=("2001-02-01", "2001-03-01"))
own = {"policy_kwargs": {"features_extractor_class": Net}}
rl.train(days, "run", rl.Training("a2c", 1000, hyperparameters=own))
"""
OWN = ("mynet", "myhelper")
RESUME = ("train", "--out", "run", "--resume", "--steps")


@pytest.fixture
def script(monkeypatch, in_tmp):
    """Return a function that runs a training script, and then leaves none of its code at hand."""

    def run(text, mynet=NETWORK):
        (folder := in_tmp / "code").mkdir()
        for name, code in {"script": text, "mynet": mynet, "myhelper": HELPER}.items():
            (folder / f"{name}.py").write_text(code)
        with monkeypatch.context() as patch:
            patch.syspath_prepend(folder)
            made = runpy.run_path(str(folder / "script.py"), run_name="__main__")
        forget()
        return made

    def forget():
        for name in OWN:
            sys.modules.pop(name, None)
        importlib.invalidate_caches()

    yield run
    forget()


@pytest.mark.parametrize("head", [NETWORK, "from mynet import Net"], ids=["script", "module"])
def test_it_loads_and_resumes_without_its_files_and_imports_no_namesake(script, head, monkeypatch):
    script(head + TRAINING)
    for name in OWN:
        Path(f"{name}.py").write_text("raise SystemExit('a namesake was run')")
    monkeypatch.syspath_prepend(Path.cwd())
    assert cli_json("evaluate", "run", "--split", "calibration")["days"] == 28
    for steps in (2000, 3000):
        assert cli_json(*RESUME, steps)["steps"] == steps
    assert rl.load_run("run").policy.features_extractor(torch.ones(1, 2)).tolist() == [[0.5, 0.5]]


def test_loading_leaves_the_callers_own_class_as_it_is(script):
    then = "import mynet\npolicy = rl.load_run('run')\nmynet.SEEN.clear()\nevaluate(policy, days)"
    made = script(f"from mynet import Net{TRAINING}{then}")
    assert type(made["policy"].policy.features_extractor) is made["Net"]
    assert made["mynet"].SEEN == ["called"]


def test_a_model_without_its_code_names_the_module_and_the_way_out(script, monkeypatch):
    """So it is with code that cannot be pickled, and with the runs of earlier releases."""
    holds_a_lock = NETWORK.replace("SEEN = []", "import threading\nSEEN = [threading.Lock()]")
    script("from mynet import Net" + TRAINING, holds_a_lock.replace("SEEN[:]", "SEEN[1:]"))
    with zipfile.ZipFile("run/model.zip") as model:
        assert not [name for name in model.namelist() if name.endswith(".pkl")]
    for command in (("evaluate", "run"), (*RESUME, 2000)):
        told = run_cli(*command, code=2).stderr
        assert "needs the module mynet. Install it, or name its folder in PYTHONPATH." in told
    monkeypatch.syspath_prepend(Path("code").resolve())
    assert cli_json(*RESUME, 2000)["steps"] == 2000
