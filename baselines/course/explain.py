"""k-search laid out for a class: ladders, a trace, a worst case, and plots of the ratios."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from baselines.course.adversary import TradeOff, ksearch_ratio
from baselines.course.game import Algorithm, Game, WorstCase, played
from baselines.reports.tables import Table
from baselines.support.figures import legend_below, new_figure, style
from policies.ksearch import (
    buy_ratio,
    buy_thresholds,
    consistency,
    robustness,
    sell_ratio,
    sell_thresholds,
)
from policies.ksearch.one_sided import Move, Search

_EXACT = "This grade is exact: no sequence on a fine grid of prices is worse."
_SEARCHED = (
    "The algorithm reads earlier prices, keeps a memory or tosses a coin, so this grade comes from "
    "a search. Its true ratio may be higher."
)
_ALPHA = "alpha holds only if several units may be bought at one price."
COIN = "The ratio is that of the mean over all coins. The actions are those of a coin of 0.5."


def ladders(game: Game) -> dict[str, float | list[float]]:
    """Return theta, both ratios and both ladders."""
    theta = game.high / game.low
    return {
        "theta": theta,
        "omega": float(sell_ratio(theta, game.k)),
        "alpha": float(buy_ratio(theta, game.k)),
        "sell_thresholds": sell_thresholds(game.low, game.high, game.k).tolist(),
        "buy_thresholds": buy_thresholds(game.low, game.high, game.k).tolist(),
    }


def ladder_table(game: Game) -> Table:
    """Return a row for each unit."""
    found = ladders(game)
    pairs = np.column_stack([found["sell_thresholds"], found["buy_thresholds"]])
    rows = [[str(unit), f"{sell:.4f}", f"{buy:.4f}"] for unit, (sell, buy) in enumerate(pairs, 1)]
    title = f"k-search for k = {game.k}, prices from {game.low:g} to {game.high:g}"
    note = "theta = {theta:.4g}; omega = {omega:.4f} for selling; alpha = {alpha:.4f} for buying."
    columns = ["unit", "sell at or above", "buy at or below"]
    return Table(title, columns, rows, [note.format(**found)])


def traced_by(algorithm: Algorithm, game: Game, own: Search) -> Search:
    """Return what an algorithm does on the prices of k-search's `own` trace."""
    traded, moves = played(algorithm, game, [move.price for move in own.moves]).traded, []
    for step, move in enumerate(own.moves):
        forced = game.k - sum(traded[:step]) >= len(traded) - step
        moves.append(Move(move.price, None, int(traded[step]), forced))
    return replace(own, moves=tuple(moves))


def trace_table(trace: Search, source: str, trusting: bool, name: str | None) -> Table:
    """Return a row for each step of the algorithm `name`, or of k-search."""
    rows = [
        [
            str(step),
            f"{move.price:.4f}",
            "-" if move.threshold is None else f"{move.threshold:.4f}",
            (f"must {trace.side}" if move.forced else trace.side) if move.units else "wait",
        ]
        for step, move in enumerate(trace.moves, 1)
    ]
    note = (
        f"Total {trace.total:.4f}, against {trace.benchmark:.4f} with hindsight. "
        + _beside_bound(trace.ratio, trace.bound, trace.side, name is None, trusting)
    )
    title = f"{name or 'k-search'} on {source}"
    return Table(title, ["step", "price", "threshold", "action"], rows, [note])


def worst_case_table(case: WorstCase, game: Game, name: str | None) -> Table:
    """Return the adversary's sequence against the algorithm `name`, or against k-search."""
    rows = [
        [str(step), f"{price:.4f}", game.side if traded else "wait"]
        for step, (price, traded) in enumerate(zip(case.prices, case.traded, strict=True), 1)
    ]
    notes = [
        _beside_bound(case.ratio, case.bound, game.side, is_ksearch=name is None),
        *notes_on(game, None if name is None else ksearch_ratio(game)),
        _EXACT if case.exact else _SEARCHED,
        "A price that looks like a threshold lies just beside it.",
    ]
    title = f"The adversary's worst case for {name or 'k-search'}"
    return Table(title, ["step", "price", "action"], rows, notes)


def notes_on(game: Game, own: float | None) -> list[str]:
    """Say where the bound is not the ratio to aim at. `own` is what k-search gets in the game."""
    if game.side == "buy" and own is not None and own > game.bound * (1 + 1e-6):
        return [f"k-search itself gets {own:.4f} in this game. {_ALPHA}"]
    note = (
        f"In {game.steps} steps, a seller may do better than omega. It is the best ratio from "
        f"{game.enough_steps} steps on."
    )
    return [note] * (game.side == "sell" and game.steps < game.enough_steps)


def _beside_bound(
    ratio: float, bound: float, side: str, is_ksearch: bool, trusting: bool = False
) -> str:
    name = "the robustness" if trusting else "omega" if side == "sell" else "alpha"
    text = f"The ratio is {ratio:.4f}, and {name} is {bound:.4f}."
    if is_ksearch and side == "buy" and ratio > bound * (1 + 1e-6):
        text += f" {_ALPHA}"
    return text


def ratio_figure(game: Game) -> Figure:
    """Plot both ratios against k at the game's theta, and against theta at its k."""
    theta = game.high / game.low
    figure, (by_k, by_theta) = new_figure("Competitive ratios of k-search", 1, 2, (9, 4))
    ks, thetas = np.arange(1, max(20, game.k) + 1), np.geomspace(1, max(100, theta), 60)
    ratios = {"omega, selling": sell_ratio, "alpha, buying": buy_ratio}
    for series, (name, ratio) in enumerate(ratios.items()):
        by_k.plot(ks, ratio(theta, ks), label=name, **style(series))
        by_theta.plot(thetas, ratio(thetas, game.k), markevery=6, **style(series))
    by_k.set(title=f"theta = {theta:.4g}", xlabel="k", ylabel="ratio")
    by_k.locator_params("x", integer=True)
    by_k.legend(frameon=False)
    by_theta.set(
        title=f"k = {game.k}", xlabel="theta, the highest price over the lowest", xscale="log"
    )
    return figure


def trade_off_table(found: TradeOff, game: Game, trust: float, name: str | None) -> Table:
    """Compare the adversary's ratios with those that k-search guarantees at this trust."""
    bounds = game.low, game.high, game.k
    rows = [
        [ratio, f"{stated:.4f}", f"{case.ratio:.4f}", f"{case.prediction:.4g}"]
        for ratio, stated, case in (
            ("robustness", robustness(*bounds, trust), found.robustness),
            ("consistency", consistency(*bounds, trust), found.consistency),
        )
    ]
    columns = ["", f"k-search at trust {trust:g}", f"found for {name or 'it'}", "with prediction"]
    note = "Consistency is for a right prediction: the best price, on offer for k steps."
    return Table("Selling with a prediction", columns, rows, [note])


def trade_off_figure(found: TradeOff, game: Game, name: str) -> Figure:
    """Plot consistency against robustness as the trust grows, and where one algorithm lies."""
    bounds, trusts = (game.low, game.high, game.k), np.linspace(0, 1, 101)
    figure, axes = new_figure(
        f"Selling {game.k} unit(s) at prices from {game.low:g} to {game.high:g}"
    )
    curve = [[ratio(*bounds, trust) for trust in trusts] for ratio in (robustness, consistency)]
    axes.plot(*curve, markevery=10, label="k-search, from trust 0 to 1 in tenths", **style(0))
    point = found.robustness.ratio, found.consistency.ratio
    axes.plot(*point, ls="", label=f"found for {name}", **style(3) | {"markersize": 9})
    axes.set(
        xlabel="robustness: the ratio at worst", ylabel="consistency: if the prediction is right"
    )
    legend_below(figure, axes, columns=2)
    return figure


def random_prices(game: Game, seed: int) -> list[float]:
    """Return a sequence of log-uniform prices for the game."""
    shares = np.random.default_rng(seed).random(game.steps)
    return [float(price) for price in game.low * (game.high / game.low) ** shares]
