"""The plot of a sweep."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from jaxpair._text import listed, quoted
from jaxpair.exceptions import InputError, require_integer
from jaxpair.report import canvas
from jaxpair.simulation.study import PAIR_FIGURES
from jaxpair.simulation.sweeping import Sweep

_MOST_LINES, _MOST_TICKS = 20, 9
_MARKERS, _DASHES = "os^Dv", ("-", "--", ":", "-.")
_TITLES = {
    "coverage": "Coverage",
    "length": "Length of the interval",
    "bias": "Bias",
    "rmse": "RMSE",
    "failure_rate": "Replicates that failed",
    "best": "The best is found",
}


def sweep(
    sweep: Sweep,
    y: str | None = None,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    pair: int = 0,
) -> Axes:
    """A column of the summary along one axis, with a line for each combination of the others.

    Args:
        y: By default the first statistic, or else coverage.
        x: By default the axis of numbers with the most values.
        pair: Which of each study's pairs, by its position in `pairs`.
    """
    if not isinstance(sweep, Sweep):
        raise InputError(
            f"This shows a Sweep, not {type(sweep).__name__}. Pass what jaxpair.sweep returns."
        )
    require_integer("pair", pair, 0, min(len(study.pairs) for study in sweep.studies) - 1)
    table = sweep.summary().groupby(sweep.axes, sort=False, dropna=False).head(pair + 1)
    table = table.drop_duplicates(sweep.axes, keep="last")
    x, y = _chosen_x(table, sweep.axes, x), _chosen_y(table, y)
    others = [axis for axis in sweep.axes if axis != x and table[axis].nunique() > 1]
    lines = list(table.groupby(others, sort=False)) if others else [((), table)]
    if len(lines) > _MOST_LINES:
        raise InputError(
            f"That would be {len(lines)} lines, and {_MOST_LINES} can be told apart. Choose a "
            "longer axis as x=, or plot a part of summary() yourself."
        )

    ax = canvas.axes_or_new(ax, 7.5 if others else 6.5, 4.4)
    places, entries = _place_values(ax, table[x]), []
    colours = list(dict.fromkeys(key[-1:] for key, _ in lines))
    styles = list(dict.fromkeys(key[:-1] for key, _ in lines))
    for at, (key, rows) in enumerate(lines):
        rows = rows.assign(_place=rows[x].map(places)).sort_values("_place")
        colour = colours.index(key[-1:])
        style = styles.index(key[:-1]) + len(styles) * (colour // 10)
        # Names have no order, so their points stand side by side and are not joined.
        named = not _is_numeric(table[x])
        drawn = ax.errorbar(
            rows["_place"] + named * 0.5 * (at - (len(lines) - 1) / 2) / len(lines),
            rows[y],
            1.96 * rows[f"{y}_se"],
            color=f"C{colour % 10}",
            marker=_MARKERS[style % len(_MARKERS)],
            linestyle="none" if named else _DASHES[style % len(_DASHES)],
            markersize=4,
            elinewidth=0.8,
        )
        label = ", ".join(f"{axis} = {_shown(v)}" for axis, v in zip(others, key, strict=True))
        entries.append((drawn.lines[0], label))
    _label_figure(ax, sweep, table, y)
    ax.set_xlabel(x, **canvas.LITERAL)
    if others:
        canvas.literal_legend(ax, entries, "upper left")
        legend: Any = ax.get_legend()
        legend.set_bbox_to_anchor((1, 1))
    return ax


def _is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf"


def _shown(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else canvas.shortened(value, 22)


def _chosen_x(table: pd.DataFrame, axes: list[str], x: str | None) -> str:
    def merit(axis: str) -> tuple[bool, int]:
        count = table[axis].nunique()
        return count > 1 and _is_numeric(table[axis]), count

    if x is not None and x not in axes:
        raise InputError(f"The sweep has no axis {quoted(x)}. Choose x= from {listed(axes)}.")
    return x or max(axes, key=merit)


def _chosen_y(table: pd.DataFrame, y: str | None) -> str:
    figures = [name for name in table if f"{name}_se" in table]
    if y is None:
        y = next((n for n in figures if n not in (*PAIR_FIGURES, "failure_rate")), figures[0])
    if not isinstance(y, str) or y not in figures:
        raise InputError(f"The sweep has no figure {quoted(y)}. Choose from {listed(figures, 20)}.")
    if table[y].isna().all():
        raise InputError(f"No cell has a value of {quoted(y)}. Plot 'failure_rate' to see why.")
    return y


def _place_values(ax: Axes, values: pd.Series) -> dict[Any, float]:
    """Sets up the horizontal axis, and says where each value stands on it."""
    distinct = values.unique().tolist()
    places = distinct if _is_numeric(values) else list(range(len(distinct)))
    if _is_numeric(values) and min(distinct) > 0 and len(distinct) > 2:
        ordered = np.sort(distinct)
        spreads = (np.diff(s).std() / np.diff(s).mean() for s in (np.log(ordered), ordered))
        if next(spreads) < next(spreads):  # the values are more even in ratio than in difference
            ax.set_xscale("log")
    if len(distinct) <= _MOST_TICKS or not _is_numeric(values):
        labels = list(map(_shown, distinct))
        slanted: Any = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 50 else {}
        ax.set_xticks(places, labels, **slanted, **canvas.LITERAL)
        ax.set_xticks([], minor=True)
    if not _is_numeric(values):
        ax.set_xlim(-0.5, len(distinct) - 0.5)
    return dict(zip(distinct, places, strict=True))


def _label_figure(ax: Axes, sweep: Sweep, table: pd.DataFrame, y: str) -> None:
    if y in ("coverage", "failure_rate", "best"):
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    guides = {"coverage": {study.level for study in sweep.studies}, "bias": {0.0}}
    for height in guides.get(y, ()):
        ax.axhline(height, **canvas.GUIDE)
    title = _TITLES.get(y, canvas.shortened(y))
    if y in PAIR_FIGURES and len(pairs := table[["first", "second"]].drop_duplicates()) == 1:
        title += f", {' vs '.join(map(_shown, pairs.iloc[0]))}"
    ax.set_ylabel(title, **canvas.LITERAL)
    worst = table["failure_rate"].max() * (y != "failure_rate")
    failures = f"; solved replicates only, and up to {worst:.0%} failed" * int(worst >= 0.01)
    ax.set_title("Bars: 95% Monte Carlo intervals" + failures, size=9, loc="left")
    ax.spines[["top", "right"]].set_visible(False)
