"""A few small networks, averaged."""

import warnings
from typing import Any

import numpy as np

from battery_env.arrays import AnyArray, FloatArray

HIDDEN = (64, 64)
_BATCH, _LARGE_BATCH, _LONG = 256, 1_024, 300_000  # a history of more samples takes large batches
_RATES = (4e-3, 1.5e-3, 4e-4)
_SAMPLES_AN_UPDATE, _UPDATES = 150, (15, 100)  # at each rate: the fewest and the most
_SHORT = 100_000  # samples; fewer are quick to fit and noisy, so more networks are averaged
# Few days teach a network their accidents. Noisy inputs and decaying weights blur them.
NOISE, DECAY = 0.1, 0.02
_INTERRUPTED = "Training interrupted by user"


class Networks:
    """Least-squares regression, so that it predicts the mean: spikes carry much of the value.

    `samples` counts the steps of history, less any copies. It sets the effort.
    """

    def __init__(self, samples: int, seed: int) -> None:
        from sklearn.neural_network import MLPRegressor

        self._random = np.random.default_rng(seed)
        self._updates = int(np.clip(samples // _SAMPLES_AN_UPDATE, *_UPDATES))
        self._batch = _BATCH if samples < _LONG else _LARGE_BATCH
        self._members = [
            MLPRegressor(
                hidden_layer_sizes=HIDDEN,
                batch_size=self._batch,
                max_iter=1,
                shuffle=False,
                warm_start=True,
                random_state=int(self._random.integers(2**31)),
            )
            for _ in range(8 if samples < _SHORT else 4)
        ]

    def learn(self, inputs: AnyArray, targets: AnyArray, weights: FloatArray) -> None:
        """Go on from what is known. `weights` say how often each sample is drawn.

        `inputs` and `targets` have the shape of `weights`, and one more axis.
        """
        inputs, targets = (each.reshape(weights.size, -1) for each in (inputs, targets))
        shape = len(self._members), len(_RATES), self._updates * self._batch
        draws = self._random.choice(weights.size, shape, p=weights.ravel() / weights.sum())
        for member, own in zip(self._members, draws, strict=True):
            for rate, drawn in zip(_RATES, own, strict=True):
                noise = self._random.standard_normal((len(drawn), inputs.shape[1]), np.float32)
                member.set_params(learning_rate_init=rate, alpha=DECAY * targets.shape[1])
                _fit(member, inputs[drawn] + NOISE * noise, targets[drawn].squeeze())
        # Stacked, all members are one matrix product a layer.
        self._layers = [
            (
                np.stack([member.coefs_[layer] for member in self._members]),
                np.stack([member.intercepts_[layer][None] for member in self._members]),
            )
            for layer in range(len(HIDDEN) + 1)
        ]

    def __getstate__(self) -> dict[str, Any]:
        """A copy only predicts, so it loads without scikit-learn."""
        return {"_layers": self._layers}

    def predict(self, inputs: AnyArray) -> FloatArray:
        """Return (batch, targets)."""
        values: AnyArray = inputs.astype(np.float32)
        for weights, bias in self._layers[:-1]:
            values = np.maximum(values @ weights + bias, 0)
        weights, bias = self._layers[-1]
        return np.asarray((values @ weights + bias).mean(axis=0), dtype=np.float64)


def _fit(network: Any, inputs: AnyArray, targets: AnyArray) -> None:
    """Make one pass. scikit-learn turns Ctrl-C into a warning, which is turned back here."""
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the rates end the fit
        warnings.filterwarnings("error", _INTERRUPTED)
        try:
            network.fit(inputs, targets)
        except UserWarning as warning:
            if _INTERRUPTED not in str(warning):
                raise
            raise KeyboardInterrupt from None
