"""Descriptions of the battery that a result is about."""

from typing import Any

from battery_env.scenario import Scenario
from battery_env.scenario.clock import clock


def battery_summary(scenario: Scenario) -> dict[str, Any]:
    """Return the battery and its band in MWh and MW, ready for JSON."""
    settings, target = scenario.settings, scenario.lattice.target
    numbers = ("min_soc", "max_soc", "power", "efficiency", "cycle_cost", "import_fee")
    return {name: float(getattr(settings, name)) for name in numbers} | {
        "name": settings.battery,
        "charge_power": float(settings.charge_power or settings.power),
        "continuous": bool(settings.continuous),
        "usable_range": list(scenario.usable_range),
        "initial_soc": list(settings.initial_socs()),
        "band": [float(target.low), float(target.high)],
        "band_at": [clock(step, scenario.step_hours) for step in target.steps],
    }


def battery_words(scenario: Scenario) -> str:
    """Describe the battery in a phrase, in the units that it was given in."""
    battery = scenario.lattice.battery
    usable = battery.energy(*scenario.usable_range).split()[0]

    def power(mw: float) -> str:
        return battery.energy(mw).removesuffix("h")

    words = [
        ("up to " if scenario.settings.continuous else "") + power(battery.power),
        f"{battery.energy(battery.min_soc, battery.max_soc)} (usable: {usable})",
    ]
    if battery.charge_power not in (None, battery.power):
        words.append(f"charging at {power(battery.charge_power or 0)}")
    if battery.efficiency < 1:
        words.append(f"round trip {battery.efficiency**2:.3g}")
    for name, cost in (("cycle cost", battery.cycle_cost), ("import fee", battery.import_fee)):
        if cost:
            words.append(f"{name} {cost / battery.per_mwh:g}/{battery.unit}")
    return ", ".join(words)
