"""Telling code that is known to treat each row of a batch on its own from any other.

Tomorrow's forecast holds today's prices, so a policy that is shown many days at once could read
the future off its neighbours.
"""

from policies.base import BuiltOnScenario, Wrapper

_OURS = ("policies", "baselines")
_SB3 = ("stable_baselines3", "sb3_contrib")


def is_sb3(model: object) -> bool:
    """Tell whether `model` is a Stable-Baselines3 algorithm, or derives from one."""
    return hasattr(model, "get_vec_normalize_env")


def is_built_in(policy: object) -> bool:
    """Tell whether its own class is one of this project's, whatever it wraps."""
    return isinstance(policy, BuiltOnScenario | Wrapper) and _is_from(policy, _OURS)


def is_trusted(policy: object) -> bool:
    """Tell whether it is built in all the way down, or a network of stock layers."""
    if is_sb3(policy):
        layers = policy.policy.modules()  # type: ignore[attr-defined]
        known = (*_OURS, *_SB3, "torch")
        # A recurrent layer carries one day's memory into the next, so it needs them in order.
        stock = (_is_from(each, known) and not hasattr(each, "hidden_size") for each in layers)
        return _is_from(policy, _SB3) and all(stock)
    if getattr(policy, "wrappers", None) is not None:  # which may be anyone's code
        return False
    return is_built_in(policy) and (not isinstance(policy, Wrapper) or is_trusted(policy.policy))


def _is_from(thing: object, packages: tuple[str, ...]) -> bool:
    patched = vars(thing).keys() & {"predict", "act", "bid", "forward", "pace"}
    return type(thing).__module__.partition(".")[0] in packages and not patched
