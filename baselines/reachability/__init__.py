"""The paper's questions for any policy: how likely the band is, when to stop, what to certify."""

from baselines.deciding.moments import Moment
from baselines.reachability.bounds import continuous_optimum, count_trajectories
from baselines.reachability.certifier import Certificate, Certificates, Certifier
from baselines.reachability.checking import check
from baselines.reachability.estimate import Reach, reach
from baselines.reachability.pre_policy import pre_policy
from baselines.reachability.redistribution import soc_distribution
from baselines.reachability.stopping import Stopping, stopping_time
from baselines.reachability.worst import WorstDay, worst_day

__all__ = [
    "Certificate",
    "Certificates",
    "Certifier",
    "Moment",
    "Reach",
    "Stopping",
    "WorstDay",
    "check",
    "continuous_optimum",
    "count_trajectories",
    "pre_policy",
    "reach",
    "soc_distribution",
    "stopping_time",
    "worst_day",
]
