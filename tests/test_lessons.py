from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

LESSONS = Path(__file__).parents[1] / "docs/lessons"


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_a_lesson_runs_and_its_checks_tell_blank_from_solved(number, monkeypatch, tmp_path):
    (path,) = LESSONS.glob(f"{number}-*.ipynb")
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    blank = [cell for cell in notebook.cells if "check" in cell.metadata.get("tags", [])]
    solved = [nbformat.v4.new_code_cell(cell.source) for cell in blank]
    solution = (LESSONS / f"solutions/lesson_{number}.py").read_text()
    notebook.cells += [nbformat.v4.new_code_cell(solution), *solved]

    monkeypatch.delenv("MPLBACKEND")
    if number % 2 == 0:  # as on a machine without the PJM file
        monkeypatch.delenv("BATTERY_ENV_DATA", raising=False)
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": LESSONS}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
    assert len(blank) in (2, 3)
    assert all(cell.outputs[0].text.startswith("Not yet") for cell in blank)
    assert [cell.outputs[0].text.strip() for cell in solved] == ["Passed."] * len(blank)
