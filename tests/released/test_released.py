"""What 5bde019, 1259031, 2f775ac and aff2856 offered and stored. No pinned file ever changes.

Those of 5bde019 lie beside this file, and the others in the folders of their names. The suite's
model was trained on prices that are not ours to ship, so its last observations were taken out.
"""

import json
import shutil
from pathlib import Path

import fingerprints
import interface
import pytest
from helpers import cli_json, run_cli, task_or_skip

from baselines import rl

HERE = Path(__file__).parent
SECOND, THIRD, FOURTH = HERE / "1259031", HERE / "2f775ac", HERE / "aff2856"
RELEASES = [
    json.loads((each / "interface.json").read_text()) for each in (HERE, SECOND, THIRD, FOURTH)
]
RESULTS = json.loads((SECOND / "results.json").read_text())
# Certificates now adapt unless told not to, since a fixed margin broke its bound as prices drifted.
RELEASES[0]["names"]["baselines.reachability.Certifier"]["certify"][-1] = "*adaptive=None"
# None is off, as False was, unless the scenario names a task.
for name in ("evaluate", "evaluate_oracle", "make_policy"):
    call = RELEASES[1]["names"][f"baselines.{name}"]
    call[call.index("*carry_over=False")] = "*carry_over=None"
# None is 25,000, as before, for every learner that there was.
for release in RELEASES[:3]:
    call = release["names"]["baselines.rl.Training"]["()"]
    call[call.index("checkpoint_every=25000")] = "checkpoint_every=None"
# No page showed these parts of the planners' pacing, which now have plainer names.
for members in RELEASES[2]["names"].values():
    if isinstance(members, dict) and "climb" in members:
        for name in ("ladder", "rung", "climb", "give_up_misses", "miss_prices", "plans_each_rung"):
            del members[name]
# WithCost now has Gymnasium's own reset, which takes the same calls.
del RELEASES[3]["names"]["battery_env.WithCost"]["reset"]
SWEEP = ("sweep", "--algos", "maskable-ppo", "--seeds", 1, "--steps", 30_000, "--out", "sweep")
SWEEP += ("--set", 'policy_kwargs={"net_arch":[8]}', "--prices", "synthetic", "--jobs", 1)
CASH_AND_BAND = ("steps", "penalty", "profit", "reward", "in_band", "in_band_lower")


def assert_takes_the_same_calls(now, then):
    positional = [each for each in then if not each.startswith("*")]
    assert now[: len(positional)] == positional
    assert set(then) <= set(now)
    assert [each for each in now if each not in then and "=" not in each] == []


@pytest.mark.parametrize(
    ("release", "name"), [(n, name) for n, each in enumerate(RELEASES) for name in each["names"]]
)
def test_a_public_name_takes_the_same_calls(release, name):
    now, then = interface.describe(interface.find(name)), RELEASES[release]["names"][name]
    if not isinstance(then, dict):
        now, then = {name: now}, {name: then}
    for member, was in then.items():
        if isinstance(was, list):
            assert_takes_the_same_calls(now[member], was)
        else:
            assert now[member] == was


@pytest.mark.parametrize("command", RELEASES[-1]["flags"])
@pytest.mark.usefixtures("rough_fits")
def test_a_subcommand_keeps_its_flags_and_json_keys(command, in_tmp, monkeypatch):
    monkeypatch.setattr("baselines.studies.paper.study.INITIAL_SOCS", (5,))
    monkeypatch.setattr("baselines.studies.paper.study.START_HOURS", (0,))
    monkeypatch.setattr("baselines.studies.leaderboard.BASELINES", ["schedule"])
    if command == "suite":
        task_or_skip("paper")
    shown = run_cli(command, *interface.CALLS[command].split(), "--json", stdin="i\n").stdout
    for released in (each for each in RELEASES if command in each["flags"]):
        assert set(released["flags"][command]) <= set(interface.flags()[command])
        assert set(released["keys"][command]) <= interface.key_paths(json.loads(shown))


@pytest.mark.parametrize("case", fingerprints.LOSSLESS | fingerprints.LOSSY)
@pytest.mark.parametrize("name", fingerprints.IDS)
def test_seeded_episodes_are_what_they_were(name, case):
    now = fingerprints.episodes(name, (fingerprints.LOSSLESS | fingerprints.LOSSY)[case])
    then = RESULTS["episodes"][f"{name}, {case}"]
    assert now["digest"] == then["digest"]
    corrected = case in fingerprints.LOSSY and name.endswith("v1")  # by the settlement
    assert (now["returns"] == pytest.approx(then["returns"], rel=1e-12)) != corrected


@pytest.mark.parametrize("carry_over", [False, True])
@pytest.mark.parametrize("case", fingerprints.LOSSLESS)
def test_scores_without_losses_are_what_they_were(case, carry_over):
    for name in fingerprints.POLICIES:
        now = fingerprints.scores(name, fingerprints.LOSSLESS[case], carry_over)
        then = RESULTS["scores"][f"{name}, {case}{', carried over' * carry_over}"]
        assert now == pytest.approx(then, rel=1e-9), name


@pytest.fixture
def stored(in_tmp):
    for name in ("run", "sweep"):
        shutil.copytree(HERE / name, in_tmp / name)
    return in_tmp


def test_a_stored_run_scores_as_it_did(stored):
    result = cli_json("evaluate", "run")
    assert result["profit"] == pytest.approx(145.9785, abs=0.5)
    assert result["in_band"] == pytest.approx(0.9704, abs=0.005)


def test_a_stored_run_resumes_with_its_curve_whole(stored):
    before = json.loads((stored / "run/run.json").read_text())
    run = rl.resume("run", steps=65_000)
    assert run.steps == 65_000
    assert before["yardsticks"] == run.yardsticks
    for then, now in zip(before["curve"], run.curve[:-1], strict=True):
        assert then.items() <= vars(now).items()


def test_a_stored_sweep_is_not_trained_again(stored):
    (result,) = stored.glob("sweep/*/result.json")
    then = json.loads(result.read_text())["scores"]["calibration"]
    (job,) = cli_json(*SWEEP)["jobs"]
    assert job["reused"]
    assert job["score"]["profit"] == then["profit"]
    assert job["score"].keys() >= then.keys()


def test_stored_results_get_their_settled_scores_from_their_models(stored):
    (job,) = cli_json(*SWEEP)["jobs"]
    direct = cli_json("evaluate", job["folder"], "--split", "calibration")
    assert job["score"]["settled_profit"] == direct["settled_profit"]
    assert job["score"]["guaranteed"]
    assert cli_json(*SWEEP)["jobs"] == [job]

    result = cli_json("train", "--out", "run", "--resume")
    direct = cli_json("evaluate", "run", "--split", "calibration")
    assert (result["steps"], result["kept"]["settled_profit"]) == (60_000, direct["settled_profit"])


@pytest.fixture
def stored_in_format_2(in_tmp):
    """A run and a sweep on batteries with losses and wear."""
    for name in ("run", "sweep"):
        shutil.copytree(SECOND / name, in_tmp / name)
    return in_tmp


def test_a_run_of_format_2_plays_as_it_did_and_resumes(stored_in_format_2):
    before = json.loads(Path("run/run.json").read_text())
    result = cli_json("evaluate", "run")
    assert result["profit"] == pytest.approx(27.678, abs=0.2)
    assert result["in_band"] == pytest.approx(0.8656, abs=0.005)
    assert cli_json("train", "--out", "run", "--resume", "--steps", 155_000)["steps"] == 155_000
    after = json.loads(Path("run/run.json").read_text())
    assert after["yardsticks"] == before["yardsticks"]
    assert after["settled_yardsticks"]["oracle"] < before["settled_yardsticks"]["oracle"]
    # Only the last checkpoint still has its model, and so gets the corrected settlement.
    assert [each["outdated"] for each in after["curve"]] == [True, True, False, False]
    assert after["curve"][0]["settled_profit"] == before["curve"][0]["settled_profit"]
    assert after["curve"][2]["settled_profit"] < before["curve"][2]["settled_profit"]
    for then, now in zip(before["curve"], after["curve"][:-1], strict=True):
        assert [now[key] for key in CASH_AND_BAND] == [then[key] for key in CASH_AND_BAND]


def test_a_sweep_of_format_2_is_not_trained_again(stored_in_format_2):
    (result,) = Path("sweep").glob("*/result.json")
    then = json.loads(result.read_text())["scores"]["calibration"]
    (job,) = cli_json(*SWEEP, "--round-trip", 0.81, "--cycle-cost", 4)["jobs"]
    assert job["reused"]
    assert job["score"]["profit"] == then["profit"]
    assert job["score"].keys() >= then.keys()
    direct = cli_json("evaluate", job["folder"], "--split", "calibration")
    assert job["score"]["settled_profit"] == direct["settled_profit"] != then["settled_profit"]
    assert json.loads(result.read_text())["format_version"] == 3


def test_a_run_that_lists_no_days_still_knows_which_it_trained_on(stored_in_format_2):
    assert "test days are no test" in run_cli("evaluate", "run", "--shuffle-seed", 0).stderr


@pytest.fixture
def stored_in_format_3(in_tmp):
    """A run that paces itself, a sweep with bids under a budget, and a suite with a learner."""
    for name in ("run", "sweep", "suite"):
        shutil.copytree(THIRD / name, in_tmp / name)


def test_a_run_of_format_3_plays_as_it_did_and_resumes(stored_in_format_3):
    before = json.loads(Path("run/run.json").read_text())
    assert cli_json("evaluate", "run", "--budget")["score"] == pytest.approx(0.7940, abs=0.005)
    assert cli_json("train", "--out", "run", "--resume", "--steps", 25_000)["steps"] == 25_000
    after = json.loads(Path("run/run.json").read_text())
    assert before["curve"][0].items() <= after["curve"][0].items()


def test_a_sweep_of_format_3_is_not_trained_again(stored_in_format_3):
    (result,) = Path("sweep").glob("*/result.json")
    then = json.loads(result.read_text())["budget_scores"]["calibration"]
    (job,) = cli_json(*SWEEP, "--algos", "ppo", "--steps", 10_000, "--bids", "--budget")["jobs"]
    assert job["reused"]
    assert job["score"]["score"] == pytest.approx(then["score"], abs=0.005)
    assert job["score"].keys() >= then.keys()


def test_a_stored_suite_goes_on_without_training_again(stored_in_format_3, monkeypatch):
    task_or_skip("paper")
    monkeypatch.setattr("baselines.rl.train", None)
    then = json.loads(Path("suite/suite.json").read_text())
    kept = {file: file.read_bytes() for file in Path("suite/scores").iterdir()}
    flags = ("--policies", "schedule,a2c", "--tasks", "paper", "--seeds", 1, "--steps", 2000)
    now = cli_json("suite", *flags, "--jobs", 1, "--out", "suite")
    for old, new in zip(then["policies"], now["policies"], strict=True):
        assert (new["name"], new["mean"]) == (old["name"], pytest.approx(old["mean"], abs=0.005))
    assert kept == {file: file.read_bytes() for file in kept}


@pytest.fixture
def stored_in_format_4(in_tmp):
    """A run that was trained on seasons, a sweep of thresholds, and a suite's kept score."""
    for name in ("run", "sweep", "suite"):
        shutil.copytree(FOURTH / name, in_tmp / name)


def test_a_run_of_format_4_plays_as_it_did_and_resumes(stored_in_format_4):
    before = json.loads(Path("run/run.json").read_text())
    assert cli_json("evaluate", "run")["score"] == pytest.approx(0.8449, abs=0.005)
    assert cli_json("train", "--out", "run", "--resume", "--steps", 15_000)["steps"] == 15_000
    after = json.loads(Path("run/run.json").read_text())
    assert before["curve"][0].items() <= after["curve"][0].items()


def test_a_sweep_of_thresholds_is_not_trained_again(stored_in_format_4):
    (result,) = Path("sweep").glob("*/result.json")
    then = json.loads(result.read_text())["budget_scores"]["calibration"]
    flags = "--prices synthetic --algos thresholds --seeds 1 --set hidden=8 --set networks=1"
    flags += " --budget --band-at 18:00 --steps 100000 --jobs 1 --out sweep"
    (job,) = cli_json("sweep", *flags.split())["jobs"]
    assert job["reused"]
    assert job["score"]["score"] == pytest.approx(then["score"], abs=0.005)
    assert job["score"].keys() >= then.keys()


def test_a_suite_with_scores_of_format_2_gives_them_again_and_loses_none(stored_in_format_4):
    (then,) = json.loads(Path("suite/suite.json").read_text())["policies"]
    kept = {file: file.read_bytes() for file in Path("suite/scores").iterdir()}
    flags = "--policies schedule --tasks markov --split calibration --jobs 1 --out suite"
    (now,) = cli_json("suite", *flags.split())["policies"]
    assert now["mean"] == pytest.approx(then["mean"], abs=1e-9)
    assert kept == {file: file.read_bytes() for file in kept}
