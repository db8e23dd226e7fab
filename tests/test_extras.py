"""Without an extra, only the tests that themselves need it are skipped."""

import os
import re
import subprocess
import sys
from pathlib import Path

REFUSES = "def train():\n    raise ValueError('Training needs the rl extra.')\n"
PRODUCT = {
    "baselines/__init__.py": "",
    "baselines/rl/__init__.py": REFUSES,
    "baselines/rl/features.py": "import torch\n",
    "baselines/eager.py": "import torch\n",
    "baselines/indirect.py": "import baselines.rl.features\n",
    "baselines/refused.py": "from baselines.rl import train\ntrain()\n",
    "baselines/calls.py": "def lazy():\n    import torch\n\ndef call(given):\n    given()\n",
    "without_rl.py": "import sys\nsys.modules.update(torch=None, stable_baselines3=None)\n",
}
NEED_IT = {
    "own": "import torch",
    "learner": "import baselines.rl.features",
    "training": "import baselines.rl; baselines.rl.train()",
    "callback": "import baselines.calls; baselines.calls.call(lambda: __import__('torch'))",
}
FAULTS = {
    "eager": "import baselines.eager",
    "indirect": "import baselines.indirect",
    "refused": "import baselines.refused",
    "lazy": "import baselines.calls; baselines.calls.lazy()",
    "misspelt": "import troch",
}


def test_a_core_module_that_imports_an_extra_fails(tmp_path):
    files = dict(PRODUCT)
    for name, line in (NEED_IT | FAULTS).items():
        files[f"test_{name}_on_import.py"] = f"{line}\n"
        files[f"test_{name}_in_a_test.py"] = f"def test_it():\n    {line}\n"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    flags = "-m pytest -p without_rl -p extras -rfE --continue-on-collection-errors"
    support = str(Path(__file__).parent / "support")
    shown = subprocess.run(
        [sys.executable, *flags.split()],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": support, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
        check=False,
    ).stdout
    failed = re.findall(r"(?m)^(?:FAILED|ERROR) test_([a-z]+)_", shown)
    assert sorted(failed) == sorted([*FAULTS, *FAULTS]), shown
    assert f"{2 * len(NEED_IT)} skipped" in shown
