"""Deciding whether a policy can be trusted to treat the rows of a batch independently.

Tomorrow's forecast is made from today's prices, so a policy that is shown many days at once could
read the future from the other rows.
"""

import sys
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from battery_env.arrays import AnyArray

_OURS = ("policies", "baselines")
_SB3 = ("stable_baselines3", "sb3_contrib")
_PROBE_BITS = 5  # the probe has 2 ** 5 rows
_PROBED: WeakKeyDictionary[Any, tuple[int, bool]] = WeakKeyDictionary()  # contents and verdict


def is_sb3(model: object) -> bool:
    """Tell whether `model` is a Stable-Baselines3 algorithm, or derives from one."""
    return hasattr(model, "get_vec_normalize_env")


def is_built_in(policy: object) -> bool:
    """Tell whether the policy's class is one of this project's. What it wraps is not checked."""
    return hasattr(type(policy), "abilities") and _is_from(policy, _OURS)


def is_plain_network(policy: Any) -> bool:
    """Tell whether it is an SB3 model with no custom code, which treats rows independently."""
    if not is_sb3(policy) or not _is_from(policy, _SB3):
        return False
    takes_rows = len(policy.observation_space.shape or ()) == 1
    if not takes_rows or not _runs_only_library_code(policy):
        return False
    probed, verdict = _PROBED.get(policy, (None, False))
    if probed != _contents(policy):
        verdict = _treats_rows_apart(policy)
        _PROBED[policy] = _contents(policy), verdict
    return verdict


def _contents(model: Any) -> int:
    """Hash the layers, their settings and their weights, to know when to probe a model again."""
    layers = [
        (
            type(each),
            *(value for value in vars(each).values() if isinstance(value, int | float | str)),
        )
        for each in model.policy.modules()
    ]
    weights = [each.cpu().numpy().tobytes() for each in model.policy.state_dict().values()]
    return hash((*layers, *weights))


def _runs_only_library_code(model: Any) -> bool:
    """Tell whether no custom code runs. Such code could pass the probe, and mix rows later."""
    from torch.nn.modules import module

    layers = list(model.policy.modules())
    hooks = [module._global_forward_hooks, module._global_forward_pre_hooks]
    hooks += [each._forward_hooks or each._forward_pre_hooks for each in layers]
    # A recurrent layer carries one day's memory into the next, so it needs them in order.
    recurrent = any(hasattr(each, "hidden_size") for each in layers)
    stock = all(_is_from(each, (*_OURS, *_SB3, "torch")) for each in layers)
    return stock and not recurrent and not any(hooks)


def _treats_rows_apart(model: Any) -> bool:
    """Change half of a batch's rows, and see that no layer's output changes in the other half.

    The rows are split by each bit of their index in turn, so every pair is separated at least once.
    """
    rows = np.arange(2**_PROBE_BITS)
    shape = 2, len(rows), *model.observation_space.shape
    batch, others = np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32)
    usual = _layer_outputs(model, batch)
    for bit in range(_PROBE_BITS):
        for kept in (rows >> bit & 1 == side for side in (0, 1)):
            found = _layer_outputs(model, np.where(kept[:, None], batch, others))
            if not np.array_equal(found[kept], usual[kept]):
                return False
    return True


def _layer_outputs(model: Any, batch: AnyArray) -> AnyArray:
    """Return (rows, n) the actions, and all that any layer put out for each row."""
    outputs = []

    def note(layer: object, inputs: object, output: Any) -> None:
        if getattr(output, "shape", ())[:1] == (len(batch),):
            outputs.append(output.detach().cpu().numpy().copy())

    hooks = [each.register_forward_hook(note) for each in model.policy.modules()]
    try:
        outputs.append(model.predict(batch, deterministic=True)[0])
    finally:
        for hook in hooks:
            hook.remove()
    return np.hstack([each.reshape(len(batch), -1) for each in outputs])


def _is_from(thing: object, packages: tuple[str, ...]) -> bool:
    """Tell whether its class really is from these packages, since `__module__` can be faked."""
    kind = type(thing)
    module, package = sys.modules.get(kind.__module__), kind.__module__.partition(".")[0]
    if package not in packages or getattr(module, kind.__name__, None) is not kind:
        return False
    return not any(callable(getattr(kind, name, None)) for name in vars(thing))  # none is patched
