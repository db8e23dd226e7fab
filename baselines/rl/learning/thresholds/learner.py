"""Learning thresholds by the exact gradient of the expected profit.

Each network gives a buying and a selling threshold at a few SoCs. An action's worth is its cash,
plus the energy that it stores times the threshold, less the price of a miss if it loses the band.
In training the policy is a softmax of those worths, at a falling temperature, and each day draws
its price of a miss. In play the networks' thresholds are averaged, and the best action is taken.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

import numpy as np
import torch

from baselines.rl.learning.thresholds.gradient import Problem
from baselines.rl.learning.trainer import Trainer, alone_on_one_thread, checkpoint_of
from baselines.rl.runs.models import load_arrays
from baselines.rl.runs.record import DEFAULT_STEPS, THRESHOLDS
from baselines.scoring.episodes import Episodes
from baselines.scoring.play import at_every_miss_price, play
from baselines.scoring.scorecard import score_of
from baselines.scoring.verdict import Verdict, rate_of
from baselines.support.files import replacing
from battery_env.arrays import AnyArray
from battery_env.errors import BatteryEnvError, real_number, whole_number
from battery_env.progress import announce
from battery_env.scenario import Scenario
from policies.adapters.wrapping import labelled
from policies.planners.pacing import ODDS, MissPrices, digests_of, learning_days
from policies.planners.redrawing import redrawn
from policies.planners.thresholds import worth
from policies.planners.thresholds.features import ThresholdFeatures
from policies.planners.thresholds.policy import LAYERS, Thresholds

_MAY_BE_ZERO = ("weight_decay", "entropy", "noise", "anywhere")
_WARM_UP = 0.1  # of the run
_TAMING = 0.75  # wild days hold more of the money, and more of the noise


@dataclass(frozen=True)
class Tuning:
    """The learner's settings, the same for all tasks.

    Attributes:
        networks, hidden: how many networks are averaged, and the width of their two layers.
        batch_steps, fewest_days: the steps in one network's batch, as whole days and no fewer.
        first_temperature, last_temperature: of the softmax, in spreads times a full trade.
        entropy: a bonus that keeps the thresholds near the prices at which a trade breaks even.
            Without it they drift to where every choice is sure, and learn nothing more.
        noise: added to the features, so that a network cannot know a day by heart.
        wildest: the spreads at which a price is clipped, since a lone spike would unsettle the fit.
        anywhere: the share of each day's start that is spread over all levels.
        half_life: the days over which a day's weight halves, since markets change.
    """

    networks: int = 6
    hidden: int = 64
    batch_steps: int = 600
    fewest_days: int = 6
    learning_rate: float = 3e-3
    weight_decay: float = 0.3
    first_temperature: float = 0.3
    last_temperature: float = 0.03
    entropy: float = 0.15
    noise: float = 0.1
    wildest: float = 40.0
    anywhere: float = 0.3
    half_life: float = 1_000.0

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Tuning":
        """Return the tuned settings, with the user's on top."""
        kinds = {each.name: each.type for each in fields(cls)}
        for name, value in given.items():
            if name not in kinds:
                raise BatteryEnvError(
                    f"{name!r} is neither an argument of the env nor a setting of thresholds. "
                    f"Its settings are {', '.join(kinds)}."
                )
            if kinds[name] is int:
                whole_number(name, value, 1)
            elif real_number(name, value) <= 0 and (value or name not in _MAY_BE_ZERO):
                raise BatteryEnvError(f"`{name}` must be above 0, not {value:g}.")
        return cls(**given)


class ThresholdLearner:
    """Trains a few networks side by side, each on days of its own.

    Under a budget it learns from the calibration days too, as the planners do.

    Attributes:
        steps: those of the days played so far, by all networks.
    """

    def __init__(self, scenario: Scenario, seed: int, tuning: Tuning) -> None:
        self._scenario, self._seed, self._tuning, self.steps = scenario, seed, tuning, 0
        real = learning_days(scenario, scenario.settings.budget)
        days = redrawn(real, seed)
        self._features = ThresholdFeatures(days)
        self._problem = Problem(days, self._features, tuning.wildest, tuning.anywhere)
        self._miss_prices = prices = MissPrices.fit(real)
        self._usual_miss = prices.prices[1 + ODDS.index(1)] * prices.unit(days.forecast)
        age = (days.days.dates.max() - days.days.dates).astype(np.float64)
        self._weights = 0.5 ** (age / tuning.half_life)

        random = torch.Generator().manual_seed(seed)
        widths = [self._problem.reading.inputs.shape[2] + 1, *[tuning.hidden] * (LAYERS - 1)]
        self._parameters: dict[str, torch.Tensor] = {}
        for n, (inputs, outputs) in enumerate(pairwise([*widths, worth.OUTPUTS])):
            size = inputs**-0.5 if n < LAYERS - 1 else 0.0  # it starts with the anchor's price
            weights = size * torch.randn(tuning.networks, inputs, outputs, generator=random)
            self._parameters[f"weights{n}"] = weights.requires_grad_()
            self._parameters[f"biases{n}"] = torch.zeros_like(weights[:, :1], requires_grad=True)
        self._optimiser = torch.optim.AdamW(
            self._parameters.values(), weight_decay=tuning.weight_decay
        )

    def update(self, total_steps: int) -> None:
        """Take one step up the gradient, at the rate and temperature of this part of the run."""
        tuning, problem, done = self._tuning, self._problem, self.steps / total_steps
        random = np.random.default_rng([self._seed, self.steps])
        steps, known_days = problem.reading.spread.shape
        count = tuning.networks * max(tuning.batch_steps // steps, tuning.fewest_days)
        days = random.choice(known_days, count, p=self._weights / self._weights.sum())
        miss_price = (self._usual_miss[days] * random.lognormal(size=count)).astype(np.float32)

        inputs, _, spread = (each[:, days] for each in problem.reading)
        inputs = worth.with_miss_price(inputs, miss_price, spread, problem.lattice)
        # Even noise is quicker to draw than normal noise. The root of 12 gives it the same size.
        inputs += (random.random(inputs.shape, np.float32) - 0.5) * (tuning.noise * 12**0.5)
        outputs = self._outputs(torch.as_tensor(inputs))

        cooling = tuning.last_temperature / tuning.first_temperature
        temperature = tuning.first_temperature * cooling**done
        _, slopes = problem.profit_and_gradient(
            days, outputs.detach().numpy(), miss_price, temperature, tuning.entropy
        )
        usual = self._features.usual
        slopes /= (spread[..., None] / usual) ** _TAMING * usual * problem.lattice.move
        self._optimiser.zero_grad()
        torch.autograd.backward(outputs, torch.as_tensor(-slopes))
        rate = min(0.1 + done / _WARM_UP, (1 + math.cos(math.pi * done)) / 2)
        self._optimiser.param_groups[0]["lr"] = tuning.learning_rate * rate
        self._optimiser.step()
        self.steps += count * steps

    def _outputs(self, inputs: torch.Tensor) -> torch.Tensor:
        """Map (steps, days, inputs) to outputs. Each network gets an equal share of the days."""
        steps, days, _ = inputs.shape
        values = inputs.swapaxes(0, 1).reshape(self._tuning.networks, -1, inputs.shape[2])
        for n in range(LAYERS):
            values = torch.nn.functional.silu(values) if n else values
            values = self._parameters[f"biases{n}"].baddbmm(values, self._parameters[f"weights{n}"])
        return values.view(days, steps, -1).swapaxes(0, 1)

    def model(self) -> dict[str, AnyArray]:
        """Return what `Thresholds` is made of."""
        prices = self._miss_prices
        model = {name: each.detach().numpy().copy() for name, each in self._parameters.items()}
        known = {key: getattr(self._features, key) for key in ("usual", "slopes", "signal_units")}
        known |= {"miss_prices": prices.prices, "miss_rates": prices.rates}
        known |= {"scale": prices.usual_scale, "settles": self._problem.settles}
        return model | {name: np.asarray(each) for name, each in known.items()}

    def moments(self) -> dict[str, AnyArray]:
        """Return the optimiser's state, which `restore` needs beside the model."""
        return {
            f"{name}.{key}": value.numpy()
            for name, each in self._parameters.items()
            for key, value in self._optimiser.state[each].items()
        }

    def restore(self, arrays: Mapping[str, AnyArray], steps: int) -> None:
        """Go on from the `model` and the `moments` of an earlier call."""
        self.steps = steps
        for name, each in self._parameters.items():
            each.data = torch.tensor(arrays[name])
            for key in ("step", "exp_avg", "exp_avg_sq"):
                self._optimiser.state[each][key] = torch.tensor(arrays[f"{name}.{key}"])


class ThresholdTrainer(Trainer):
    """A checkpoint holds the optimiser too, so a resumed run goes on just as an unbroken one."""

    def _learn(self) -> None:
        training = self.run.training
        tuning = Tuning.of(training.hyperparameters)
        learner = ThresholdLearner(self.scenario, training.seed, tuning)
        if self.run.curve:
            learner.restore(load_arrays(self._file(self.run.steps)), self.run.steps)
        while learner.steps < training.total_steps:
            learner.update(training.total_steps)
            if self._is_due(learner.steps) or learner.steps >= training.total_steps:
                self._checkpoint(learner)

    def _checkpoint(self, learner: ThresholdLearner) -> None:
        days, score = self.scenario.replace(split="calibration", called=None), None
        model, episodes = _keeping_epsilon(learner, days)
        if days.settings.budget:
            score = score_of(play(Thresholds(days, model), days))
        arrays: dict[str, Any] = model | learner.moments()
        with replacing(self._file(learner.steps)) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)
        self._record(checkpoint_of(episodes, steps=learner.steps, penalty=0.0, score=score))


def learned_policy(scenario: Scenario, seed: int) -> Thresholds:
    """Return the policy that a run with the usual settings would keep."""
    days, total = scenario.replace(split="calibration", called=None), DEFAULT_STEPS[THRESHOLDS]
    with alone_on_one_thread():
        learner = ThresholdLearner(scenario, seed, Tuning())
        while learner.steps < total:
            announce(f"Training {THRESHOLDS}", learner.steps, total)
            learner.update(total)
    policy = Thresholds(scenario, _keeping_epsilon(learner, days)[0])
    return labelled(policy, seen_days=digests_of(scenario))


def _keeping_epsilon(
    learner: ThresholdLearner, calibration: Scenario
) -> tuple[dict[str, AnyArray], Episodes]:
    """Choose the price of a miss for play without a budget. Return the model, and how it played.

    It is the lowest price at and above which the calibration days' verdict is "met", or infinity.
    """
    model, epsilon = learner.model(), calibration.settings.epsilon
    played = at_every_miss_price(Thresholds(calibration, model), calibration)
    index = len(played) - 1
    while index and rate_of(played[index - 1].in_band).verdict(epsilon) is Verdict.MET:
        index -= 1
    return model | {"price_index": np.asarray(index)}, played[index]
