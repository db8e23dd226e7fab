"""For teaching online algorithms: an adversary that grades them."""

from baselines.course.adversary import Game, Turn, WorstCase, ksearch_algorithm, worst_case

__all__ = ["Game", "Turn", "WorstCase", "ksearch_algorithm", "worst_case"]
