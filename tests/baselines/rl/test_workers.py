import os
from pathlib import Path

from baselines.rl.workers import in_parallel


def test_reused_workers_follow_the_callers_folder_and_settings(tmp_path, monkeypatch):
    def look(_):
        return Path("name").read_text(), os.environ.get("BATTERY_ENV_MIRROR")

    for name, mirror in [("first", "one"), ("second", "another"), ("third", None)]:
        (tmp_path / name).mkdir()
        (tmp_path / name / "name").write_text(name)
        monkeypatch.chdir(tmp_path / name)
        if mirror:
            monkeypatch.setenv("BATTERY_ENV_MIRROR", mirror)
        else:
            monkeypatch.delenv("BATTERY_ENV_MIRROR")
        assert {answer for _, answer in in_parallel(look, range(4), 2, None)} == {(name, mirror)}
