"""Which days are for training, for calibration and for the test."""

from collections.abc import Sequence

from battery_env.errors import BatteryEnvError
from battery_env.market.days import Market
from battery_env.prices.days import split_indices


def split_of(
    whole: Market, split: str, shuffle_seed: int | None, split_dates: Sequence[object] | None
) -> Market:
    """Return the days of one split, or refuse a split that has none."""
    chosen = split_indices(whole.days.dates, split, shuffle_seed, split_dates)
    if not len(chosen) and split_dates is not None:
        raise BatteryEnvError(
            f"`split_dates` leaves no day in the {split} split, as the prices run from "
            f"{whole.days.dates[0]} to {whole.days.dates[-1]}. Choose dates between those."
        )
    if not len(chosen):
        raise BatteryEnvError(
            f"{whole.days.origin.name} has {len(whole.days)} day(s), which leaves none "
            f"in the {split} split. Fitting and tuning need 3 days or more; "
            "for a plain replay, set `split` to all."
        )
    return whole.take(chosen)
