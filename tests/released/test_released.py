"""What each release stored, and the results that it gave. No pinned file ever changes.

Those of 5bde019 lie beside this file, and the others in the folders of their commits. Models that
were trained on prices that are not ours to ship have had their last observations taken out.
"""

import hashlib
import json
import shutil
import zipfile
from pathlib import Path

import fingerprints
import former_cut
import mixes
import numpy as np
import pytest
from helpers import cli_json, run_cli, task_or_skip

from baselines import migration, rl
from baselines.rl.runs.record import read_run
from baselines.studies.suite.stored import read_suite
from battery_env import Scenario
from battery_env.tasks import TASKS
from policies.planners.pacing import digests_of

HERE = Path(__file__).parent
SECOND, THIRD, FOURTH = HERE / "1259031", HERE / "2f775ac", HERE / "aff2856"
FIFTH = HERE / "0bb6c80"
RESULTS = json.loads((SECOND / "results.json").read_text())
SWEEP = ("sweep", "--algos", "maskable-ppo", "--seeds", 1, "--steps", 30_000, "--out", "sweep")
SWEEP += ("--set", 'policy_kwargs={"net_arch":[8]}', "--prices", "synthetic", "--jobs", 1)
CASH_AND_BAND = ("steps", "penalty", "profit", "reward", "in_band", "in_band_lower")


@pytest.mark.parametrize("case", fingerprints.LOSSLESS | fingerprints.LOSSY)
@pytest.mark.parametrize("name", fingerprints.IDS)
def test_seeded_episodes_are_what_they_were(name, case):
    now = fingerprints.episodes(name, (fingerprints.LOSSLESS | fingerprints.LOSSY)[case])
    then = RESULTS["episodes"][f"{name}, {case}"]
    assert now["digest"] == then["digest"]
    corrected = case in fingerprints.LOSSY and name.endswith("v1")  # by the settlement
    assert (now["returns"] == pytest.approx(then["returns"], rel=1e-12)) != corrected


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 200, 20))
def test_mixes_of_arguments_play_as_they_did(first):
    stored = json.loads((HERE / "0bb6c80/episodes.json").read_text())
    for seed in range(first, first + 20):
        now, then = (np.reshape(sums, (2, 4)) for sums in (mixes.totals(seed), stored[seed]))
        np.testing.assert_allclose(now[:, :3], then[:, :3], rtol=1e-10, atol=1e-9)
        # The last bit of a float32 may differ on another processor.
        np.testing.assert_allclose(now[:, 3], then[:, 3], atol=1e-3)


@pytest.mark.parametrize("carry_over", [False, True])
@pytest.mark.parametrize("case", fingerprints.LOSSLESS)
def test_scores_without_losses_are_what_they_were(case, carry_over):
    for name in fingerprints.POLICIES:
        now = fingerprints.scores(name, case, carry_over)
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


@pytest.mark.usefixtures("no_learning_curves")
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
    assert json.loads(result.read_text())["format_version"] == 4


def test_a_run_that_lists_no_days_still_knows_which_it_trained_on(stored_in_format_2):
    assert "test days are no test" in run_cli("evaluate", "run", "--shuffle-seed", 0).stderr


@pytest.fixture
def stored_in_format_3(in_tmp):
    """A run that paces itself, a sweep with bids under a budget, and a suite with a learner."""
    for name in ("run", "sweep", "suite"):
        shutil.copytree(THIRD / name, in_tmp / name)


@pytest.mark.usefixtures("no_learning_curves")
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


@pytest.mark.usefixtures("no_learning_curves")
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


@pytest.mark.parametrize("release", [THIRD, FOURTH, FIFTH])
def test_the_days_of_a_stored_suite_are_read_back(release):
    (then, *_) = json.loads((release / "suite/suite.json").read_text())["policies"]
    row = read_suite(release / "suite").rows[0]
    assert (row.label, sum(row.daily) / sum(row.best)) == (
        then["name"],
        pytest.approx(then["mean"]),
    )


def test_a_new_method_is_paired_with_one_that_a_release_stored(stored_in_format_4):
    flags = ("suite", "--tasks", "markov", "--split", "calibration", "--jobs", 1, "--policies")
    both = cli_json(*flags, "idle,schedule", "--out", "both")
    for _ in range(2):  # the second time, from the files that the first one wrote
        now = cli_json(*flags, "idle", "--out", "suite")
        assert (now["policies"][0]["name"], now["policies"][0]["version"]) == ("schedule", "0.3.0")
        gaps = now["differences"]["idle"], both["differences"]["idle"]
        assert gaps[0]["interval"] == pytest.approx(gaps[1]["interval"])


def test_a_suite_of_the_first_format_is_kept_where_its_days_are_still_the_tasks(
    stored_in_format_3,
):
    task_or_skip("paper")
    flags = ("suite", "--tasks", "paper", "--policies", "idle", "--jobs", 1, "--out", "suite")
    then = Path("suite/suite.json").read_text()
    assert [each["name"] for each in cli_json(*flags)["policies"]] == ["idle"]
    assert [file.read_text() for file in Path("suite/earlier").glob("*/suite.json")] == [then]

    shutil.copytree(THIRD / "suite", "same")
    Path("same/suite.json").write_text(then.replace("58888f403e0fe217", TASKS["paper"].fingerprint))
    for _ in range(2):
        now = cli_json(*flags, "--out", "same")
        assert [each["name"] for each in now["policies"]] == ["schedule", "a2c", "idle"]
        assert now["unshielded_ranking"] == ["idle"]  # the others' misses were not recorded


@pytest.fixture
def stored_in_format_5(in_tmp):
    """On PJM's real prices: a run and a suite on pjm-evening, and a sweep under a budget."""
    task_or_skip("pjm-evening")
    for name in ("run", "sweep", "suite"):
        shutil.copytree(FIFTH / name, in_tmp / name)


@pytest.mark.usefixtures("no_learning_curves")
def test_a_run_of_format_5_plays_as_it_did_and_resumes(stored_in_format_5):
    before = json.loads(Path("run/run.json").read_text())
    shown = run_cli("evaluate", "run", "--json")
    result = json.loads(shown.stdout)
    assert (result["task"], result["verdict"]) == ("pjm-evening", "kept")
    assert result["score"] == pytest.approx(0.6464, abs=0.005)
    assert "other settings" not in shown.stderr
    assert cli_json("train", "--out", "run", "--resume", "--steps", 25_000)["steps"] == 25_000
    after = json.loads(Path("run/run.json").read_text())
    assert after["curve"][:-1] == before["curve"]


def test_a_sweep_on_real_prices_is_not_trained_again(stored_in_format_5):
    (result,) = Path("sweep").glob("*/result.json")
    then = json.loads(result.read_text())["budget_scores"]["calibration"]
    flags = "--algos maskable-ppo --seeds 1 --steps 10000 --prices pjm --budget --jobs 1"
    network = 'policy_kwargs={"net_arch":[4]}'
    (job,) = cli_json("sweep", *flags.split(), "--set", network, "--out", "sweep")["jobs"]
    assert job["reused"]
    assert job["score"]["score"] == pytest.approx(then["score"], abs=0.005)
    assert job["score"].keys() >= then.keys()


def test_a_run_knows_its_days_though_they_were_cut_from_midnight(stored_in_format_5):
    policy = rl.load_run("run")
    assert policy.seen_days >= digests_of(task_or_skip("pjm-evening"))
    assert policy.seen_days.isdisjoint(task_or_skip("pjm-evening").days.day_digests())


@pytest.mark.filterwarnings("ignore:.*day.s. left out")
@pytest.mark.parametrize("case", former_cut.CASES)
def test_the_days_and_forecasts_that_name_a_stored_run_are_found_again(in_tmp, case):
    scenario = Scenario(**former_cut.arguments(case))
    (days,) = migration.earlier_readings(scenario.all_days)
    forecast = migration.earlier_forecast(scenario, days).round(3)
    found = [days.checksum()[:16], hashlib.sha256(forecast.tobytes()).hexdigest()[:16]]
    assert found == json.loads((FIFTH / "digests.json").read_text())[case]


def test_a_suite_on_real_prices_is_scored_again_on_todays_days(stored_in_format_5):
    then = migration.SUITE_FORMAT.read(Path("suite/suite.json"))
    kept = {file: file.read_bytes() for file in Path("suite/scores").iterdir()}
    flags = "--policies schedule,idle --tasks pjm-evening --jobs 1 --out suite"
    now = cli_json("suite", *flags.split())
    for old, new in zip(then["policies"], now["policies"], strict=True):
        direct = cli_json("evaluate", new["name"], "--task", "pjm-evening")
        assert new["mean"] == pytest.approx(direct["score"], abs=1e-9)
        assert 1e-9 < abs(new["mean"] - old["mean"]) < 0.005
        for key in ("verdict", "guaranteed", "cannot_miss"):
            assert new["evaluations"][0][key] == old["evaluations"][0][key]
    assert kept == {file: file.read_bytes() for file in kept}


@pytest.mark.parametrize("release", [HERE, SECOND, THIRD, FOURTH, FIFTH])
def test_the_kept_checkpoint_of_a_stored_run_is_its_model(release):
    with zipfile.ZipFile(release / "run/model.zip") as model:
        steps = json.loads(model.read("data"))["num_timesteps"]
    assert read_run(release / "run").kept.steps == steps


@pytest.mark.parametrize(
    ("constrained", "days", "steps"), [(True, 20, 2), (True, 400, 3), (False, 20, 3)]
)
def test_which_checkpoint_a_run_of_format_1_kept(tmp_path, constrained, days, steps):
    run = json.loads((HERE / "run/run.json").read_text())
    run["training"]["constrained"], run["calibration_days"] = constrained, days
    curve = [(1, 0, 99, 99, 0.8), (2, 0, 50, 30, 0.9), (3, 0, 40, 40, 1)]
    run["curve"] = [dict(zip(CASH_AND_BAND[:5], each, strict=True)) for each in curve]
    (tmp_path / "run.json").write_text(json.dumps(run))
    assert read_run(tmp_path).kept.steps == steps


def test_a_stored_sweeps_tables_are_kept_since_they_may_have_been_edited(stored_in_format_4):
    before = {Path("sweep", name).read_bytes() for name in ("results.md", "jobs.csv")}
    flags = "--prices synthetic --algos thresholds --seeds 1 --set hidden=8 --set networks=1"
    flags += " --budget --band-at 18:00 --steps 100000 --jobs 1 --out sweep"
    assert "a copy is kept" in run_cli("sweep", *flags.split()).stderr
    assert "a copy is kept" not in run_cli("sweep", *flags.split()).stderr
    assert {file.read_bytes() for file in Path("sweep").glob("*.bak")} == before


def evaluations_in(data):
    if isinstance(data, dict) and "verdict" in data:
        return [data]
    inner = data.values() if isinstance(data, dict) else data if isinstance(data, list) else ()
    return [found for each in inner for found in evaluations_in(each)]


@pytest.mark.parametrize(
    ("pattern", "kind", "verdicts"),
    [
        ("sweep/*/result.json", migration.RESULT_FORMAT, {"met"}),
        ("1259031/sweep/*/result.json", migration.RESULT_FORMAT, {"guaranteed"}),
        ("2f775ac/sweep/*/result.json", migration.RESULT_FORMAT, {"kept by the shield"}),
        ("aff2856/sweep/*/result.json", migration.RESULT_FORMAT, {"kept"}),
        ("0bb6c80/sweep/*/result.json", migration.RESULT_FORMAT, {"guaranteed"}),
        ("2f775ac/suite/scores/*2cdd*", migration.SCORE_FORMAT, {"kept"}),
        ("aff2856/suite/scores/*", migration.SCORE_FORMAT, {"kept"}),
        ("0bb6c80/suite/scores/*", migration.SCORE_FORMAT, {"guaranteed"}),
        ("2f775ac/suite/suite.json", migration.SUITE_FORMAT, {"kept", "kept by the shield"}),
        ("aff2856/suite/suite.json", migration.SUITE_FORMAT, {"kept"}),
        ("0bb6c80/suite/suite.json", migration.SUITE_FORMAT, {"guaranteed", "kept by the shield"}),
    ],
)
def test_a_stored_result_gets_todays_verdict_and_keeps_all_else(pattern, kind, verdicts):
    (file,) = HERE.glob(pattern)
    before, after = evaluations_in(json.loads(file.read_text())), evaluations_in(kind.read(file))
    assert {each["verdict"] for each in after} == verdicts
    for then, now in zip(before, after, strict=True):
        sure = now["verdict"] == "guaranteed"
        unknown = {"unshielded": None, "critical": {"delivered": None}, "budget_ran_out": None}
        then = unknown | then if kind is migration.SUITE_FORMAT else then
        assert now == then | {"verdict": now["verdict"], "guaranteed": sure, "cannot_miss": sure}


def test_a_stored_verdict_of_too_few_days_is_inconclusive(tmp_path):
    (file,) = HERE.glob("sweep/*/result.json")
    (tmp_path / file.name).write_text(file.read_text().replace('"met"', '"too few days to tell"'))
    migrated = evaluations_in(migration.RESULT_FORMAT.read(tmp_path / file.name))
    assert {each["verdict"] for each in migrated} == {"inconclusive"}
