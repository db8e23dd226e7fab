import gc
import os
import uuid
from importlib.metadata import version
from pathlib import Path

import pytest
from extras import ABSENT, pytest_make_collect_report, pytest_runtest_makereport  # noqa: F401
from helpers import EXPORTS
from hypothesis import HealthCheck, settings

from baselines.trials import workers
from battery_env import BatteryEnvWarning, Scenario
from battery_env.errors import PricesUnavailableError

os.environ["BATTERY_ENV_OFFLINE"] = "1"
os.environ["MPLBACKEND"] = "Agg"
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # tests spend their time on compiling
# The older code generator compiles three times as fast. XLA aborts on a flag that it does not know.
if "jax" not in ABSENT and version("jaxlib").startswith("0.10."):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=80,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

# All tests share one fork server. Without these, each trial would spend seconds on imports.
workers._PRELOADED += ["baselines.course.grading", "battery_env_cli.main", "typer.testing"]
if "rl" not in ABSENT:
    import quick_baseline

    workers._PRELOADED += ["baselines.rl.learning.training", "torch._dynamo", "quick_baseline"]
    # The fork server does not inherit `sys.path`.
    paths = [str(Path(quick_baseline.__file__).parent), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))


def pytest_collection_finish():
    """Spare the garbage collector the objects of all the libraries that are loaded by now."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def no_signs_of_life(monkeypatch):
    """What a command prints must not depend on how fast the machine is."""
    monkeypatch.setattr("battery_env_cli.progress.QUIET_SECONDS", 3600.0)


@pytest.fixture(autouse=True)
def planners_cache(monkeypatch, tmp_path_factory):
    """Each test starts with no fitted planner, and leaves none in the user's cache."""
    folder = tmp_path_factory.getbasetemp() / f"cache-{uuid.uuid4().hex}"
    monkeypatch.setenv("BATTERY_ENV_CACHE", str(folder))
    return folder


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    """No test cuts the power, and a command writes a dozen files."""
    monkeypatch.setattr(os, "fsync", lambda file: None)


@pytest.fixture
def rough_fits(monkeypatch):
    """Less effort in every search and fit, for tests that do not ask how good the result is."""
    for name, value in {
        "baselines.catalogue.tuning._SPREADS": (0.0, 0.1),
        "baselines.catalogue.tuning._GAINS": (0.7,),
        "baselines.catalogue.tuning._BISECTIONS": 3,
        "baselines.course.exact._GRID": (24, 120),
        "policies.ksearch.policy._HOURS_OF_TRADING": (2, 4),
        "policies.planners.value.fitting.ROUNDS": 1,
        "policies.planners.value.fitting._RATES": (4e-3,),
        "policies.planners.value.fitting._UPDATES": (15, 15),
        "policies.planners.value.promise.ROUNDS": 1,
    }.items():
        monkeypatch.setattr(name, value)


@pytest.fixture
def coarse_sdp(monkeypatch):
    """Fewer cases of its forecast error, for tests that do not ask what it earns."""
    for name in ("_DRIFTS", "_NOISES"):
        monkeypatch.setattr(f"policies.planners.sdp.{name}", 3)


@pytest.fixture
def no_learning_curves(monkeypatch):
    """Drawing them takes as long as a short training."""
    if "rl" not in ABSENT:
        monkeypatch.setattr("baselines.rl.learning.trainer.save_learning_curve", lambda *_: None)


@pytest.fixture
def blank_plots(monkeypatch):
    """Plots are built and their files written, but not rendered, which takes most of their time."""

    def savefig(figure, path, **options):
        Path(path).write_bytes(b"a plot")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", savefig)


@pytest.fixture(scope="session")
def pjm():
    """The default scenario, on the real training days."""
    try:
        return Scenario()
    except PricesUnavailableError:
        pytest.skip("the PJM file is absent: set BATTERY_ENV_DATA to its folder")


@pytest.fixture(scope="session")
def western_hub():
    """The default scenario, on PJM's real-time prices of 2022 to 2024."""
    files = sorted(EXPORTS.glob("pjm_rt_western_hub_*.csv"))
    if not files:
        pytest.skip("no market-exports folder lies beside BATTERY_ENV_DATA")
    with pytest.warns(BatteryEnvWarning, match="left out"):
        return Scenario(prices=files)


@pytest.fixture(scope="session")
def synthetic():
    return Scenario(prices="synthetic")


@pytest.fixture
def no_pjm(monkeypatch, tmp_path):
    """A machine without the PJM file. Returns the folder of its empty cache."""
    cache = tmp_path / "cache"
    monkeypatch.delenv("BATTERY_ENV_DATA", raising=False)
    monkeypatch.setattr("pooch.os_cache", lambda name: cache)
    return cache


@pytest.fixture
def in_tmp(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return tmp_path
