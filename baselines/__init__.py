"""The oracle, the evaluation of any policy against it, and what a policy would do now."""

from typing import TYPE_CHECKING, Any

from baselines.catalogue.names import make_policy
from baselines.deciding.decision import Decision, decide
from baselines.scoring.comparison import difference
from baselines.scoring.evaluation import Evaluation, critical_hours, evaluate, evaluate_oracle, rank
from baselines.scoring.verdict import Verdict

if TYPE_CHECKING:
    from baselines.studies.suite.run import suite

__all__ = [
    "Decision",
    "Evaluation",
    "Verdict",
    "critical_hours",
    "decide",
    "difference",
    "evaluate",
    "evaluate_oracle",
    "make_policy",
    "rank",
    "suite",
]


def __getattr__(name: str) -> Any:
    """Load `suite` only when it is used, as it brings in Matplotlib."""
    if name != "suite":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from baselines.studies.suite.run import suite

    return suite
