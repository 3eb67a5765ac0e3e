"""Merits over time."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxpair.estimation.result import Fit
from jaxpair.exceptions import InputError, require_integer
from jaxpair.report import canvas
from jaxpair.report.inside import Inside
from jaxpair.report.wording import interval_name, scale_name

_MOST_SUBJECTS, _COLOURS = 20, 10


def history(
    fit: Fit, ax: Axes | None = None, *, subjects: Any = None, level: float = 0.95, top: int = 4
) -> Axes:
    """Merits over time with their bands, as in `fit.history(level)`.

    For one of `subjects` or a list of them; by default the `top` few of the last period.
    """
    inside = Inside(fit)
    require_integer("top", top, 1, _MOST_SUBJECTS)
    table = fit.history(level)
    chosen = fit.merits.nlargest(top).index if subjects is None else _chosen(fit, inside, subjects)
    ax, entries = canvas.axes_or_new(ax, 8.5, 4.6), []
    dashes = cycle(["-"] * _COLOURS + ["--"] * _COLOURS)
    for at, name in enumerate(chosen):
        rows, colour = table[table["subject"] == name], f"C{at % _COLOURS}"
        when = rows["period"].to_numpy()
        marker = "o" if len(rows) == 1 else ""
        (line,) = ax.plot(when, rows["merit"], color=colour, linestyle=next(dashes), marker=marker)
        shade = 0.3 / len(chosen) ** 0.6
        ax.fill_between(when, rows["low"], rows["high"], color=colour, alpha=shade, linewidth=0)
        entries.append((line, canvas.shortened(name, 24)))
    if table["period"].dtype.kind == "M":
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(maxticks=8))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        whole = table["period"].dtype.kind == "i"
        ax.xaxis.set_major_locator(MaxNLocator(8, integer=whole, steps=[1, 2, 5, 10]))
        ax.ticklabel_format(axis="x", useOffset=False)
    ax.margins(x=0.01)
    ax.set_xlabel((inside.period or "period").capitalize())
    ax.set_ylabel(
        f"Merit with {interval_name(fit, level)}\n{scale_name(fit, 'link')}, uncentred",
        **canvas.LITERAL,
    )
    canvas.lighten(ax)
    canvas.legend_beside(ax, entries)
    return ax


def _chosen(fit: Fit, inside: Inside, subjects: Any) -> pd.Index:
    names = fit.merits.index
    single = pd.api.types.is_hashable(subjects) and subjects in names
    several = isinstance(subjects, Iterable) and not isinstance(subjects, str) and not single
    wanted = list(subjects) if several else [subjects]
    if not 1 <= len(wanted) <= _MOST_SUBJECTS:
        raise InputError(
            f"subjects must name 1 to {_MOST_SUBJECTS} subjects, not {len(wanted):,}: more lines "
            "could not be told apart. fit.history() has everybody."
        )
    return names[[inside.position(name) for name in wanted]].unique()
