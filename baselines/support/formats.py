"""Figures as tables write them. A dash stands for a missing one."""

import math


def money(amount: float | None, sign: str = "", decimals: int = 2) -> str:
    """Write an amount with these decimals, or as many more as three digits need."""
    if amount is None:
        return "-"
    if abs(amount) > 1e-9:  # anything less is rounding
        decimals = max(decimals, 2 - math.floor(math.log10(abs(amount))))
    return f"{round(amount, decimals) + 0.0:{sign},.{decimals}f}"


def money_range(interval: tuple[float, float] | None, sign: str = "") -> str:
    """Write an interval to three digits, or as many more as tell its ends apart."""
    if interval is None:
        return "-"
    width = interval[1] - interval[0]
    decimals = max(0, 1 - math.floor(math.log10(width))) if width > 1e-9 else 0
    return " to ".join(money(end, sign, decimals) for end in interval)


def share(value: float | None) -> str:
    """Write a share from 0 to 1, or a dash where there is none."""
    return "-" if value is None else f"{round(value, 3) + 0.0:.3f}"


def missed(rate: float | None) -> str:
    """Write the share of days that miss with no shield."""
    return "-" if rate is None else f"{rate:.0%} miss"
