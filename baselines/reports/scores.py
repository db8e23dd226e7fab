"""The tables of evaluations, and of their differences."""

from collections.abc import Mapping, Sequence

import numpy as np

from baselines.reports.tables import (
    KEPT,
    TUNED,
    UNSHIELDED,
    Table,
    caption,
    day_notes,
    delivered_note,
    promise,
    settled_note,
    task_words,
    verdict_cell,
)
from baselines.scoring.comparison import Comparison
from baselines.scoring.evaluation import Evaluation
from baselines.scoring.scorecard import cells_of
from baselines.support.formats import money, money_range, share
from policies import Policy
from policies.adapters.wrapping import abilities_of

_FEW_DAYS = "'Rests on' counts the days that hold over half of a difference, where they are few."
_BUDGET = (
    "Under the budget, a policy is shielded once its misses are spent. Its score is its settled "
    "profit over that of oracle-epsilon, who sees the future and may miss as often. "
    f"{UNSHIELDED} {KEPT}"
)
_WIDTH = 100
_MOST_TARGETS = 4  # that get a column each


def short_table(result: Comparison, every_row: bool) -> Table:
    """Return the benchmark's main table. Without `every_row`, it has only the `main_rows`."""
    scenario, first = result.scenario, result.evaluations[0]
    shown = result.evaluations if every_row else main_rows(result)
    spared = ["of oracle", "in band"] if first.budget else []
    rows = []
    for each in shown:
        cells = _cells(each, result.policies.get(each.name), ["interval", "cash", *spared])
        rows.append({**cells, "promise": each.verdict.value, **_earns(result, each.name)})
    notes = [
        f"{settled_note(scenario)} The promise is to be {promise(scenario)}. * Sees the future.",
        f"'Earns' compares each row with {result.reference}, at 95% confidence. {_FEW_DAYS}",
        delivered_note(first.critical.need.words),
        *[_BUDGET] * first.budget,
        *day_notes(scenario),
    ]
    return Table.of(_title(first), rows, notes, spare=["cycles", "misses"], width=_WIDTH)


def main_rows(result: Comparison) -> list[Evaluation]:
    """Leave out the trivial baselines, and all tuned k-searches but the best."""
    tuned = [each.name for each in result.evaluations if _is_tuned(result.policies.get(each.name))]
    minor = {"idle", "random", *tuned[1:]} - {result.reference}
    if not result.evaluations[0].budget and result.reference != "oracle-epsilon":
        minor.add("oracle-epsilon")
    return [each for each in result.evaluations if each.name not in minor]


def _title(evaluation: Evaluation) -> str:
    return task_words(evaluation.task, evaluation.budget) + caption(evaluation.episodes.scenario)


def _earns(result: Comparison, name: str) -> dict[str, str]:
    gap = result.differences[name]
    (low, high), days = gap.interval or (0, 0), gap.few_days
    word = "more" if low > 0 else "less" if high < 0 else "cannot tell"
    rests_on = "-" if days is None else f"{days} day{'s' * (days > 1)}"
    return {"earns": "-" if name == result.reference else word, "rests on": rests_on}


def score_table(evaluations: Sequence[Evaluation], policies: Mapping[str, Policy]) -> Table:
    """Return a row for each evaluation, in the order given."""
    scenario = evaluations[0].episodes.scenario
    notes = [
        f"The promise is to be {promise(scenario)}. A policy that breaks it ranks below those "
        "that keep it, whatever it earns.",
        f"{settled_note(scenario)} Its interval is at 95%. Cycles are full ones in a mean day.",
        delivered_note(evaluations[0].critical.need.words),
        *day_notes(scenario),
    ]
    if scenario.settings.split != "test" and policies:
        notes.append("These are not test days: a policy may have been fitted or tuned on them.")
    if any(evaluation.sees_future for evaluation in evaluations):
        notes.append("* Sees the future. oracle-epsilon may miss on a share epsilon of the days.")
    if any(_is_tuned(policies.get(each.name)) for each in evaluations):
        notes.append(
            "Tuned k-search is a heuristic fitted for profit. The paper's is ksearch-paper."
        )
    for name, policy in policies.items():
        abilities = abilities_of(policy)
        if abilities.ksearch:
            void = abilities.ksearch.guarantee_void(scenario).sum()
            notes.append(f"{name}: {abilities.settings}; guarantee void on {void} days.")
        elif abilities.settings:
            notes.append(f"{name}: {abilities.settings}.")
    if evaluations[0].budget:
        notes.append(_BUDGET)
    rows = [_cells(each, policies.get(each.name)) for each in evaluations]
    if 1 < len(scenario.lattice.target.steps) <= _MOST_TARGETS:
        notes.append("'In band' is at every target; 'at N' is after step N, whatever the others.")
        for row, each in zip(rows, evaluations, strict=True):
            row |= {f"at {step}": share(rate) for step, rate in each.in_band_by_target.items()}
            row["promise"] = row.pop("promise")
    spare = ["interval", "cash", "cycles", *["of oracle", "in band"] * evaluations[0].budget]
    return Table.of(_title(evaluations[0]), rows, notes, spare=spare)


def difference_table(result: Comparison) -> Table:
    """Return each row's settled profit less the reference's, with a paired interval."""
    rows = []
    for evaluation in result.evaluations:
        name, each = evaluation.name, result.differences[evaluation.name]
        label = label_of(evaluation, result.policies.get(name))
        if name != result.reference:
            gap = [money(each.mean, "+"), money_range(each.interval, "+")]
            rows.append([label, *gap, *_earns(result, name).values()])
    note = "Paired by day, with a 95% interval. It covers these days, not other seeds."
    title = f"Settled profit per day, less that of {result.reference}"
    return Table(
        title, ["policy", "difference", "interval", "earns", "rests on"], rows, [note, _FEW_DAYS]
    )


def month_table(evaluations: Sequence[Evaluation]) -> Table:
    """Return each policy's settled profit and misses in each calendar month."""
    months = evaluations[0].episodes.scenario.days.dates.astype("datetime64[M]")
    rows = []
    for month in np.unique(months):
        days = months == month
        rows.append([str(month), str(days.sum())])
        for played in (each.settled_episodes for each in evaluations):
            total, misses = played.settled_profits[days].sum(), (~played.in_band[days]).sum()
            rows[-1].append(f"{money(total, decimals=0)} ({misses})")
    return Table("By month", ["month", "days", *(each.name for each in evaluations)], rows)


def label_of(evaluation: Evaluation, policy: Policy | None) -> str:
    """Return the name, marked if it is a tuned k-search's."""
    return evaluation.name + TUNED * _is_tuned(policy)


def _is_tuned(policy: Policy | None) -> bool:
    search = abilities_of(policy).ksearch
    return bool(search and search.tuned)


def _cells(
    evaluation: Evaluation, policy: Policy | None, without: Sequence[str] = ()
) -> dict[str, str | None]:
    label = label_of(evaluation, policy) + " *" * evaluation.sees_future
    without = without if evaluation.budget else [*without, "misses"]
    figures = evaluation.summary()
    return {"policy": label, **cells_of(figures, without), "promise": verdict_cell(figures)}
