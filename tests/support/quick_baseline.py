"""Importing this fixes the k of the k-search that every run is set beside.

Tuning it takes longer than most tests train. Trials' processes import this too.
"""

from functools import partial

from baselines.rl.learning import trainer

trainer.tune_ksearch = partial(trainer.tune_ksearch, k_charge=2, k_discharge=2)
