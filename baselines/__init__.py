"""The oracle, and the evaluation of any policy against it."""

from baselines.catalogue.names import make_policy
from baselines.scoring.comparison import difference
from baselines.scoring.evaluation import Evaluation, evaluate, evaluate_oracle, rank
from baselines.scoring.verdict import Verdict

__all__ = [
    "Evaluation",
    "Verdict",
    "difference",
    "evaluate",
    "evaluate_oracle",
    "make_policy",
    "rank",
]
