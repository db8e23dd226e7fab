"""For teaching online algorithms: adversaries that grade them, and a violation budget to pace."""

from baselines.course.adversary import TradeOff, oblivious_worst_case, trade_off, worst_case
from baselines.course.game import Game, Turn, WorstCase, ksearch_algorithm, trusting
from baselines.course.pacing import Pacing

__all__ = [
    "Game",
    "Pacing",
    "TradeOff",
    "Turn",
    "WorstCase",
    "ksearch_algorithm",
    "oblivious_worst_case",
    "trade_off",
    "trusting",
    "worst_case",
]
