"""Agents that see what an RL agent sees, behind Stable-Baselines3's `predict`."""

from policies.adapters import as_policy, behind_wrappers, decoded
from policies.base import Policy
from policies.ksearch.policy import KSearch, KSearchMixture
from policies.mpc import MPC
from policies.overrides import Shield, StopAt
from policies.sdp import SDP
from policies.simple import Idle, Random, Schedule
from policies.value.policy import Value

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
    "StopAt",
    "Value",
    "as_policy",
    "behind_wrappers",
    "decoded",
]
