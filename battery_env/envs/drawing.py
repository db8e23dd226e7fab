"""The picture of one day, which the env's frames and the reports share."""

import numpy as np
from matplotlib.axes import Axes

from battery_env.arrays import FloatArray
from battery_env.prices.days import PriceDays
from battery_env.scenario import Scenario

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY, INK = "#CC79A7", "#56B4E9", "#888888", "#222222"


def price_unit(days: PriceDays) -> str:
    """Return the label of a price axis."""
    currency = days.origin.currency
    return f"{currency}/MWh" if currency else "price per MWh"


def draw_day(
    price_axes: Axes,
    soc_axes: Axes,
    scenario: Scenario,
    day: int,
    socs: FloatArray,
    bids: FloatArray | None = None,
) -> None:
    """Draw prices with the trades, and the SoC with the band, as far as `socs` goes.

    `socs` starts with the initial SoC, and `bids` is (steps traded, 2) in money.
    """
    lattice, start = scenario.lattice, scenario.start_step
    hours = np.arange(scenario.steps + 1) * scenario.step_hours
    now = start + len(socs) - 1
    # While the day goes on, a price that is not yet on show stays hidden, and so does its trade.
    known = now if now == scenario.steps else max(now + 1 - scenario.settings.price_lag, 0)
    prices = scenario.days.prices[day, :known]
    forecast = scenario.forecast[day]

    edges = np.minimum(np.arange(len(forecast) + 1), hours[-1])
    price_axes.stairs(forecast, edges, baseline=None, color=GREY, ls=":", label="forecast")
    if len(prices):
        price_axes.stairs(prices, hours[: len(prices) + 1], baseline=None, color=INK, label="price")
    moves = np.diff(socs)[: max(known - start, 0)]
    size = 40 if scenario.steps <= 48 else 12
    for name, traded, marker, colour in (
        ("charge", moves > 0, "^", BLUE),
        ("discharge", moves < 0, "v", VERMILION),
    ):
        steps = start + np.flatnonzero(traded)
        middles = hours[steps] + scenario.step_hours / 2
        price_axes.scatter(
            middles, prices[steps], size, colour, marker=marker, label=name, zorder=3
        )
    if bids is not None:
        _draw_bids(price_axes, hours[start:].astype(np.float64), bids)
    price_axes.set_ylabel(price_unit(scenario.days))

    battery, target = lattice.battery, lattice.target
    # The SoC is drawn in the battery's own unit.
    band, limits, held = (
        battery.per_mwh * np.array(mwh)
        for mwh in ([target.low, target.high], [battery.min_soc, battery.max_soc], socs)
    )
    if scenario.called[day]:
        soc_axes.axhspan(*band, color=GREEN, alpha=0.15, lw=0, label="band")
        soc_axes.vlines(hours[list(target.steps)], *band, color=GREEN, lw=5)
    soc_axes.plot(hours[start : now + 1], held, color=BLUE, label="SoC")
    soc_axes.plot(hours[now], held[-1], "o", color=BLUE, ms=4, clip_on=False)
    margin = 0.04 * (limits[1] - limits[0])
    soc_axes.set(ylim=(limits[0] - margin, limits[1] + margin), ylabel=f"SoC ({battery.unit})")
    for axes in (price_axes, soc_axes):
        axes.set(xlim=(0, hours[-1]), xticks=np.arange(0, hours[-1] + 0.5, 3))
        axes.spines[["top", "right"]].set_visible(False)


def _draw_bids(axes: Axes, hours: FloatArray, bids: FloatArray) -> None:
    """A bid may lie far from every price, so the axis grows by half at most."""
    low, high = axes.get_ylim()
    finite = np.where(np.isfinite(bids), bids, np.nan)
    for side, name, colour in ((0, "buys at or below", BLUE), (1, "sells at or above", VERMILION)):
        axes.plot(
            hours.repeat(2)[1:-1], finite[:, side].repeat(2), color=colour, lw=0.9, label=name
        )
    room = (high - low) / 4
    axes.set_ylim(np.clip(axes.get_ylim(), low - room, high + room).tolist())
