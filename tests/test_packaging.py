"""An editable install finds any folder, so only this notices one that a wheel would lack."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([name, *file.parent.relative_to(ROOT / folder).parts])
        for name, folder in listed["package-dir"].items()
        for file in (ROOT / folder).rglob("*.py")
    }
    assert found == set(listed["packages"])


def test_the_pyarrow_that_cannot_read_texas_is_ruled_out():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    (pyarrow,) = (
        each for each in map(Requirement, project["dependencies"]) if each.name == "pyarrow"
    )
    assert list(pyarrow.specifier.filter(["18.1.0", "19.0.0", "19.0.1"])) == ["18.1.0", "19.0.1"]
