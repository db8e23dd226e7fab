"""What all plots share. They are drawn without pyplot, so they need no screen."""

import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from baselines.support.files import replacing
from battery_env.envs.drawing import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, SKY, VERMILION

COLOURS = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, INK, GREY)
MARKERS = "os^Dv<>P"


def new_figure(
    title: str, rows: int = 1, columns: int = 1, size: tuple[float, float] = (8, 4.5), **grid: Any
) -> tuple[Figure, Any]:
    """Return a figure and its axes."""
    figure = Figure(figsize=size, layout="constrained")
    set_title(figure, title)
    axes = figure.subplots(rows, columns, **grid)
    for each in figure.axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def set_title(figure: Figure, title: str) -> None:
    """Wrap and set a title. Matplotlib's own wrapping would read a $ in a name as maths."""
    figure.suptitle(textwrap.fill(title, int(10 * figure.get_figwidth())), parse_math=False)


def style(series: int) -> dict[str, Any]:
    """Return a series' colour, and a marker that tells it apart without colour."""
    rounds, place = divmod(series, len(COLOURS))  # each round pairs them anew
    return {"color": COLOURS[place], "marker": MARKERS[place - rounds % 8], "markersize": 4}


def legend_below(figure: Figure, axes: Any, columns: int) -> None:
    """Put the legend of one or several `axes` under the plot, with each label once, as it is."""
    # Matplotlib hides labels that start with an underscore, so they are set afterwards.
    named = {
        artist.get_label(): artist
        for each in np.ravel(axes)
        for artist in [*each.lines, *each.patches, *each.collections]
        if not re.fullmatch(r"(_child\d+|_nolegend_)?", artist.get_label())
    }
    legend = figure.legend(
        named.values(), ["-"] * len(named), loc="outside lower center", ncols=columns, frameon=False
    )
    for text, label in zip(legend.get_texts(), named, strict=True):
        text.set(text=label, parse_math=False)


def save(figure: Figure, path: Path) -> None:
    """Write the figure in the format that the name's ending says."""
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=110)
