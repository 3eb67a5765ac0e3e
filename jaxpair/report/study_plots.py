"""Plots of Monte Carlo studies, sweeps and plans."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter
from scipy import special

from jaxpair._text import counted, listed, quoted
from jaxpair.exceptions import InputError, require_integer
from jaxpair.report import canvas
from jaxpair.report.view import percent
from jaxpair.simulation.planning import Plan
from jaxpair.simulation.settings.arguments import pair_positions
from jaxpair.simulation.study import PAIR_FIGURES, Study, SubjectPairs
from jaxpair.simulation.sweeping import Sweep
from jaxpair.solvers.equations import Status

_MOST_PAIRS = 6
_MOST_POINTS = 400
_BAND_ENDS = (0.025, 0.975)
_MOST_LINES = 20
_MOST_TICKS = 9
_MARKERS = "os^Dv"
_DASHES = ("-", "--", ":", "-.")
_TITLES = {
    "coverage": "Coverage",
    "length": "Length of the interval",
    "bias": "Bias",
    "rmse": "RMSE",
    "failure_rate": "Replicates that failed",
    "best": "The best is found",
}


def qq(study: Study, ax: Axes | None = None, *, pairs: SubjectPairs | None = None) -> Axes:
    """Standardised errors against normal quantiles, for `pairs` or the study's first six."""
    solved = _solved(study)
    columns = _columns(study, pairs)
    count = int(solved.sum())
    # Even steps in the quantile keep every point of the tails, where a departure shows.
    ends = special.ndtri(0.5 / count)
    wanted = special.ndtr(np.linspace(ends, -ends, _MOST_POINTS)) * count
    order = np.arange(count) if count <= _MOST_POINTS else np.unique(wanted.astype(int))
    normal = special.ndtri((order + 0.5) / count)
    low, high = (special.ndtri(special.betaincinv(order + 1, count - order, p)) for p in _BAND_ENDS)

    ax = canvas.axes_or_new(ax, 6, 5)
    entries: list[tuple[Artist, str]] = []
    for column, z in zip(columns, np.sort(study.z[solved][:, columns], axis=0).T, strict=True):
        (dots,) = ax.plot(normal, z[order], "o", markersize=2.5, alpha=0.8)
        entries.append((dots, _pair_name(study.pairs[column])))
    ax.axline((0, 0), slope=1, **canvas.GUIDE)
    band = ax.fill_between(normal, low, high, **canvas.BAND)
    ax.set_xlabel("Standard normal quantile")
    ax.set_ylabel("Error of the gap, in standard errors")
    title = _replicates(study, count)
    if len(columns) < len(study.pairs):
        title += f"; {len(columns)} of {len(study.pairs):,} pairs"
    ax.set_title(title, size=9, loc="left")
    canvas.literal_legend(ax, [*entries, (band, "95% pointwise band if normal")], "upper left")
    return ax


def coverage(study: Study, ax: Axes | None = None) -> Axes:
    """Coverage by pair, over the band in which Monte Carlo error alone would leave it."""
    from scipy.stats import binom

    count = int(_solved(study).sum())
    covered = study.summary()["coverage"]
    low, high = binom.ppf(_BAND_ENDS, count, study.level) / count

    ax = canvas.axes_for_rows(ax, len(covered))
    size = 5 if len(covered) <= canvas.MOST_NAMED_ROWS else 2
    ax.plot(covered, np.arange(len(covered)), "o", color="C0", markersize=size)
    ax.axvline(study.level, **canvas.GUIDE)
    ax.axvspan(low, high, **canvas.BAND)
    ax.margins(x=0.15)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel(
        f"Coverage of {percent(study.level)} intervals\n"
        "shaded: 95% Monte Carlo band if they are exact"
    )
    all_named = canvas.name_ticks(ax.yaxis, [_pair_name(pair) for pair in study.pairs])
    ax.set_ylabel("Pair" if all_named else f"Pair\nall {len(covered):,} drawn, some named")
    ax.set_title(_replicates(study, count), size=9, loc="left")
    return ax


def _solved(study: Study) -> np.ndarray:
    """Which replicates have estimates; an InputError if none has."""
    if not isinstance(study, Study):
        raise InputError(
            f"This shows a Study, not {type(study).__name__}. Pass what jaxpair.simulate returns."
        )
    if study._experiment.analysis.connectivity_only:
        raise InputError(
            "A connectivity-only study has no estimates to plot. Simulate again without "
            "connectivity_only."
        )
    if study.failure_rate == 1:
        raise InputError(
            "Every replicate failed, so there is nothing to plot. Give subjects more games, or "
            "closer merits."
        )
    return study.status == Status.CONVERGED


def _columns(study: Study, pairs: SubjectPairs | None) -> list[int]:
    if pairs is None:
        return list(range(min(len(study.pairs), _MOST_PAIRS)))
    names = study.merits.index
    wanted = [tuple(names[pair].tolist()) for pair in pair_positions(names, pairs)]
    if missing := [pair for pair in wanted if pair not in study.pairs]:
        raise InputError(
            f"The study did not measure {listed(missing)}. Choose from {listed(study.pairs)}, or "
            "simulate again with these pairs."
        )
    return [study.pairs.index(pair) for pair in wanted]


def _pair_name(pair: tuple) -> str:
    return " vs ".join(canvas.shortened(name, 22) for name in pair)


def _replicates(study: Study, solved: int) -> str:
    whole = counted(study.replicates, "replicate")
    return whole if solved == study.replicates else f"The {solved:,} solved of {whole}"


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
    x = _chosen_x(table, sweep.axes, x)
    y = _chosen_y(table, y)
    others = [axis for axis in sweep.axes if axis != x and table[axis].nunique() > 1]
    lines = list(table.groupby(others, sort=False)) if others else [((), table)]
    if len(lines) > _MOST_LINES:
        raise InputError(
            f"That would be {len(lines)} lines, and {_MOST_LINES} can be told apart. Choose a "
            "longer axis as x=, or plot a part of summary() yourself."
        )

    ax = canvas.axes_or_new(ax, 7.5 if others else 6.5, 4.4)
    places = _place_values(ax, table[x])
    entries = []
    colours = list(dict.fromkeys(key[-1:] for key, _ in lines))
    styles = list(dict.fromkeys(key[:-1] for key, _ in lines))
    for at, (key, rows) in enumerate(lines):
        rows = rows.assign(_place=rows[x].map(places)).sort_values("_place")
        colour = colours.index(key[-1:])
        style = styles.index(key[:-1]) + len(styles) * (colour // 10)
        # Names have no order, so their points stand side by side and are not joined.
        named = not _is_numeric(table[x])
        offset = 0.5 * (at - (len(lines) - 1) / 2) / len(lines) if named else 0.0
        drawn = ax.errorbar(
            rows["_place"] + offset,
            rows[y],
            1.96 * rows[f"{y}_se"],
            color=f"C{colour % 10}",
            marker=_MARKERS[style % len(_MARKERS)],
            linestyle="none" if named else _DASHES[style % len(_DASHES)],
            markersize=4,
            elinewidth=0.8,
        )
        label = ", ".join(
            f"{axis} = {_value_label(v)}" for axis, v in zip(others, key, strict=True)
        )
        entries.append((drawn.lines[0], label))
    _label_figure(ax, sweep, table, y)
    ax.set_xlabel(x, **canvas.LITERAL)
    if others:
        canvas.legend_beside(ax, entries)
    return ax


def _is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf"


def _value_label(value: object) -> str:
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


def _place_values(ax: Axes, values: pd.Series) -> dict[Hashable, float]:
    """Sets up the horizontal axis, and says where each value stands on it."""
    distinct = values.unique().tolist()
    places = distinct if _is_numeric(values) else list(range(len(distinct)))
    if _is_numeric(values) and min(distinct) > 0 and len(distinct) > 2:
        ordered = np.sort(distinct)
        spreads = (np.diff(s).std() / np.diff(s).mean() for s in (np.log(ordered), ordered))
        if next(spreads) < next(spreads):  # the values are more even in ratio than in difference
            ax.set_xscale("log")
    if len(distinct) <= _MOST_TICKS or not _is_numeric(values):
        labels = list(map(_value_label, distinct))
        slanted: dict[str, Any] = (
            {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 50 else {}
        )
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
        title += f", {' vs '.join(map(_value_label, pairs.iloc[0]))}"
    ax.set_ylabel(title, **canvas.LITERAL)
    caption = "Bars: 95% Monte Carlo intervals"
    if y != "failure_rate" and (worst := table["failure_rate"].max()) >= 0.01:
        caption += f"; solved replicates only, and up to {worst:.0%} failed"
    ax.set_title(caption, size=9, loc="left")
    ax.spines[["top", "right"]].set_visible(False)


def power(plan: Plan, ax: Axes | None = None) -> Axes:
    """The chance of reaching the plan's goal against the games played, with the answer marked."""
    if not isinstance(plan, Plan):
        raise InputError(
            f"This shows a Plan, not {type(plan).__name__}. Pass what jaxpair.plan returns."
        )
    curve = plan.curve[plan.curve["trials"] <= 2 * plan.trials]
    games = curve["games"]
    chance = curve["power"]
    half = 1.96 * curve["power_se"]

    ax = canvas.axes_or_new(ax, 6.5, 4.2)
    ax.plot(games, chance, "o-", color="C0", markersize=3)
    ax.fill_between(games, chance - half, chance + half, **canvas.BAND)
    ax.axhline(plan.wanted, **canvas.GUIDE)
    ax.plot(plan.games, plan.power, "o", color="C3", markersize=7)
    ax.annotate(
        counted(plan.games, "game"),
        (plan.games, plan.power),
        (8, -16),
        textcoords="offset points",
        color="C3",
    )
    ax.set(xlim=(0, None), ylim=(0, 1.02), xlabel="Games in all")
    ax.set_ylabel("Power\nshaded: 95% Monte Carlo band")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.spines[["top", "right"]].set_visible(False)
    title = f"The chance to {canvas.shortened(plan.goal, 70)}"
    ax.set_title(title, size=9, loc="left", **canvas.LITERAL)
    return ax
