"""Baseline policies. They see what an RL agent sees, and have Stable-Baselines3's `predict`."""

from policies.adapters.conversion import Stochastic, as_policy, behind_wrappers, decoded
from policies.base import Policy
from policies.ksearch.policy import KSearch, KSearchMixture
from policies.planners.mpc import MPC
from policies.planners.schedule import Schedule
from policies.planners.sdp import SDP
from policies.planners.value.policy import Value
from policies.shield import Shield, StopAt
from policies.simple import Idle, Random

__all__ = [
    "MPC",
    "SDP",
    "Idle",
    "KSearch",
    "KSearchMixture",
    "Policy",
    "Random",
    "Schedule",
    "Shield",
    "Stochastic",
    "StopAt",
    "Value",
    "as_policy",
    "behind_wrappers",
    "decoded",
]
