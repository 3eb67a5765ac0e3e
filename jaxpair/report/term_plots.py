"""Plots of what explains the results besides merit: terms, and the subjects' features."""

import numpy as np
from matplotlib.axes import Axes

from jaxpair.estimation.result import Fit
from jaxpair.exceptions import InputError
from jaxpair.report import canvas
from jaxpair.report.inside import Inside
from jaxpair.report.wording import interval_name, scale_name

_NAMED_OUTLIERS = 5


def coefficients(
    fit: Fit, ax: Axes | None = None, *, level: float = 0.95, standardised: bool = False
) -> Axes:
    """The terms and features of `fit.coefficients`, with their intervals.

    `standardised=True` shows the effect of a standard deviation of each feature, and not of a unit.
    """
    inside = Inside(fit)
    table = inside.coefficients(level)
    if not len(table):
        raise InputError(
            "This fit has no coefficients to plot. They come from home=True, from covariates= "
            "when reading the results, and from features=."
        )
    units, features = np.ones(len(table)), len(inside.features)
    if standardised and features:
        units[-features:] = inside.spreads_of_features()
    ax = canvas.axes_for_rows(ax, len(table))
    canvas.draw_intervals(ax, *(table[name] * units for name in ("estimate", "low", "high")))
    ax.axvline(0, **canvas.GUIDE)
    canvas.name_ticks(ax.yaxis, [canvas.shortened(name) for name in table.index])
    unit = "one unit" + " (of a feature, one standard deviation)" * bool(standardised and features)
    ax.set_xlabel(
        f"Effect of {unit}\n{scale_name(fit, 'link')}, with {interval_name(fit, level)}",
        **canvas.LITERAL,
    )
    ax.set_ylabel("Feature" if features == len(table) else "Term" + " or feature" * bool(features))
    return ax


def features(fit: Fit, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
    """Each merit against the part that the features explain. The furthest off are named."""
    inside = Inside(fit)
    if not inside.features:
        raise InputError("This fit has no features to plot. Give them with features= (--features).")
    if (explained := inside.explained()) is None:
        raise InputError(
            "In this fit the features explain all of each merit, so there is nothing to compare. "
            "prior='auto' (--prior auto) adds a residual; plots.coefficients shows their effects."
        )
    table = fit.table(level).set_index("subject").loc[explained.index]
    ax = canvas.axes_or_new(ax, 6.4, 5.6)
    bars = ax.vlines(explained, table["low"], table["high"], "C0", alpha=0.25, linewidth=1.5)
    (dots,) = ax.plot(explained, table["merit"], "o", color="C0", markersize=4, zorder=3)
    middle = explained.mean()
    diagonal = ax.axline((middle, middle), slope=1, **canvas.GUIDE)
    scale = scale_name(fit, "link")
    ax.set_xlabel(f"Merit that the features explain, {scale}", **canvas.LITERAL)
    ax.set_ylabel("Merit, with its residual")
    canvas.lighten(ax)
    entries = [(dots, "Subject"), (bars, interval_name(fit, level)), (diagonal, "No residual")]
    canvas.literal_legend(ax, entries, (0, 1.01))
    furthest = (table["merit"] - explained).abs().nlargest(_NAMED_OUTLIERS).index
    canvas.name_points(ax, furthest, explained[furthest], table["merit"][furthest])
    return ax
