import os

from helpers import look_around

from baselines.trials.workers import in_fresh_processes


def test_fresh_processes_follow_the_callers_folder_and_settings(tmp_path, monkeypatch):
    for name, mirror in [("first", "one"), ("second", "another"), ("third", None)]:
        (tmp_path / name).mkdir()
        (tmp_path / name / "name").write_text(name)
        monkeypatch.chdir(tmp_path / name)
        if mirror:
            monkeypatch.setenv("BATTERY_ENV_MIRROR", mirror)
        else:
            monkeypatch.delenv("BATTERY_ENV_MIRROR")
        answers = dict(in_fresh_processes(look_around, dict.fromkeys(range(4)), 2)).values()
        assert {answer[:2] for answer in answers} == {(name, mirror)}
        assert len({os.getpid(), *(answer[2] for answer in answers)}) == 5
