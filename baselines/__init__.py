"""The oracle, the evaluation of any policy against it, and what a policy would do now."""

from baselines.catalogue.names import make_policy
from baselines.deciding.decision import Decision, decide
from baselines.scoring.comparison import difference
from baselines.scoring.evaluation import Evaluation, critical_hours, evaluate, evaluate_oracle, rank
from baselines.scoring.verdict import Verdict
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
