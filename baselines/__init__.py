"""Yardsticks: the oracle, and the evaluation of any policy against it."""

from baselines.catalogue import make_policy
from baselines.evaluation import Evaluation, evaluate, evaluate_oracle, rank
from baselines.statistics import Verdict

__all__ = ["Evaluation", "Verdict", "evaluate", "evaluate_oracle", "make_policy", "rank"]
