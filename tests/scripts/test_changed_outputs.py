"""No command replaces an output that was changed since it wrote it, without --overwrite."""

import shutil
from pathlib import Path

import pytest
import small_tasks
from helpers import cli_json, run_cli

from baselines.support.files import write_text
from baselines.support.outputs import Outputs
from battery_env import BatteryEnvError, BatteryEnvWarning

pytestmark = pytest.mark.usefixtures("in_tmp", "rough_fits", "coarse_sdp")
FEW = "--prices synthetic --start-step 20 --split-dates 2001-02-01 2001-03-01"
SHORT = f"{FEW} --split calibration"
TRADES = f"evaluate idle {SHORT} --trades trades.csv"
SUITE = "suite --tasks calm --jobs 1 --out out --policies"
TRAIN = f"train --algo a2c {FEW} --out run"
COMMANDS = {
    f"benchmark --policies idle {SHORT} --carry-over --budget --report a.html --out out": 6,
    f"evaluate idle {SHORT} --trades a.csv --profit-plot a.svg --critical-plot a.pdf": 3,
    f"frontier {SHORT} --epsilons 0.1 --carry-over": 3,
    f"reach idle {SHORT} --model worst --plot a.png": 2,
    f"reach idle {SHORT} --model analog --plot a.png": 1,
    f"prices {SHORT}": 1,
    "ksearch --k 1": 1,
    "grade . --k 1 --jobs 1": 2,
    f"{SUITE} idle": 4,
}


@pytest.fixture(autouse=True)
def small(monkeypatch, in_tmp):
    small_tasks.use(monkeypatch)
    Path("eager.py").write_text("def sells(turn):\n    return True\n")


def run(command, code=0):
    return run_cli(*command.split(), code=code).stderr


def everything():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def edit(path):
    Path(path).write_bytes(edited := Path(path).read_bytes() + b"\n")
    return edited


def copies():
    return sorted(file.read_bytes() for file in Path().rglob("*.bak"))


def require_refusal(command, path):
    before = everything()
    told = run(command, code=2)
    assert f"{path} will not be written: it was changed" in told
    assert "add --overwrite" in told
    assert everything() == before


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_each_output_of_each_command_is_guarded(command, request):
    run(command)
    request.getfixturevalue("blank_plots")  # each plot has been rendered once
    found = {path for path in everything() if path.name[0] != "." and path.suffix != ".py"}
    outputs = [path for path in found if "scores" not in path.parts]
    assert len(outputs) == COMMANDS[command]
    for path in outputs:
        written = path.read_bytes()
        edit(path)
        require_refusal(command, path)
        path.write_bytes(written)
    edited = sorted(map(edit, outputs))
    assert "a copy is kept" in run(f"{command} --overwrite")
    assert copies() == edited
    assert "copy" not in run(command)
    assert copies() == edited


@pytest.mark.parametrize(
    ("command", "work", "name"),
    [
        (f"sweep {FEW}", "baselines.trials.runner.run_trials", "jobs.csv"),
        ("paper --prices synthetic", "baselines.studies.paper.study.table1", "pruning.csv"),
    ],
)
def test_long_work_is_refused_before_it_starts(command, work, name, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(work, interrupted)
    Path(name).write_text("mine")
    assert f"{name} will not be written" in run(f"{command} --out .", code=2)
    run(f"{command} --out . --overwrite", code=130)
    assert Path(name).read_text() == "mine"
    run(f"{command} --out .", code=2)  # an --overwrite that was stopped allows nothing later


def test_a_copy_of_the_grades_is_no_submission():
    run("grade . --k 1 --jobs 1")
    edit("grades.csv")
    run("grade . --k 1 --jobs 1 --overwrite")
    assert len(cli_json("grade", ".", "--k", 1, "--jobs", 1)["grades"]) == 1


def test_a_folder_that_was_copied_or_moved_knows_its_outputs():
    run(f"{TRADES} --trades first/a.csv")
    shutil.copytree("first", "copied", copy_function=shutil.copyfile)
    Path("first").rename("moved")
    run(f"{TRADES} --trades copied/a.csv --epsilon 0.2")
    edit("moved/a.csv")
    require_refusal(f"{TRADES} --trades moved/a.csv", Path("moved/a.csv"))
    assert not copies()


def test_a_file_with_no_record_is_refused_unless_it_is_empty():
    run(TRADES)
    Path(".trades.csv.sha256").unlink()  # as an earlier release left it
    assert "no record that this command wrote it" in run(TRADES, code=2)
    Path("trades.csv").write_text("")
    run(TRADES)
    assert not copies()


def test_an_output_does_not_replace_one_of_another_kind():
    run(TRADES)
    assert "no record that this command" in run("grade . --out trades.csv", code=2)


def test_overwrite_never_replaces_the_prices():
    Path("a.csv").write_text("2030-01-01," + ",".join(map(str, range(24))))
    own = "evaluate idle --prices a.csv --split all --trades a.csv --overwrite"
    assert "prices are read from it" in run(own, code=2)


@pytest.mark.parametrize("stopped", [".a.txt.sha256", "a.txt"])
def test_ctrl_c_while_writing_leaves_an_output_that_is_still_known(stopped, monkeypatch):
    def replace(scratch, target, usual=Path.replace):
        if target.name == stopped:
            raise KeyboardInterrupt
        return usual(scratch, target)

    Outputs(overwrite=False).claim(path := Path("a.txt"), "notes")
    write_text(path, "first")
    for text in ("second", "third"):
        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", replace)
            with pytest.raises(KeyboardInterrupt):
                write_text(path, text)
        Outputs(overwrite=False).claim(path, "notes")
    write_text(path, "last")
    assert (path.read_text(), copies()) == ("last", [])


def test_a_change_that_is_made_during_the_work_is_kept():
    Outputs(overwrite=False).claim(path := Path("a.txt"), "notes")
    for mine in ("mine", "mine too"):
        path.write_text(mine)
        with pytest.warns(BatteryEnvWarning, match=r"a copy is kept as a\.txt\.\w{8}\.bak"):
            write_text(path, "result")
    assert (path.read_text(), copies()) == ("result", [b"mine", b"mine too"])
    path.write_text("mine")
    with pytest.raises(BatteryEnvError, match="it was changed"):
        Outputs(overwrite=False).claim(path, "notes")


@pytest.mark.usefixtures("blank_plots")
def test_a_suite_goes_on_and_scores_again_without_a_word():
    told = [run(f"{SUITE} {more}") for more in ("idle", "random", "idle --overwrite")]
    assert len(set(told)) == 1
    assert not copies()


@pytest.mark.usefixtures("blank_plots")
def test_a_suite_with_no_records_goes_on_and_loses_nothing():
    run(f"{SUITE} idle")
    for record in Path("out").glob(".*.sha256"):
        record.unlink()
    edited = edit("out/days.csv")
    assert "a copy is kept as days.csv." in run(f"{SUITE} idle")
    assert edited in copies()


@pytest.mark.parametrize("name", ["model.zip", "curve.png"])
@pytest.mark.usefixtures("blank_plots")
def test_resuming_a_run_whose_files_were_changed(name):
    run(f"{TRAIN} --steps 1000")
    edited = edit(path := Path("run", name))
    require_refusal(f"{TRAIN} --steps 2000 --resume", path)
    run(f"{TRAIN} --steps 2000 --resume --overwrite")
    assert "copy" not in run(f"{TRAIN} --steps 3000 --resume")
    assert Path("run/run.json").read_text().count('"in_band":') == 3
    assert "copy" not in run(f"{TRAIN} --steps 1000 --overwrite")
    assert copies() == [edited]


def test_evaluate_writes_nothing_unasked():
    before = everything()
    run(f"evaluate idle {SHORT} --carry-over --budget")
    assert everything() == before
