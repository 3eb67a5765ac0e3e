"""Plots of a Monte Carlo study."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy import special

from jaxpair._text import counted, listed
from jaxpair.exceptions import InputError
from jaxpair.report import canvas
from jaxpair.report.wording import percent
from jaxpair.simulation.settings.arguments import pair_positions
from jaxpair.simulation.study import Study
from jaxpair.solvers.equations import Status

_MOST_PAIRS, _MOST_POINTS = 6, 400
_BAND_ENDS = (0.025, 0.975)


def qq(study: Study, ax: Axes | None = None, *, pairs: Any = None) -> Axes:
    """Standardised errors against normal quantiles, for `pairs` or the study's first six."""
    solved = _solved(study)
    columns, count = _columns(study, pairs), int(solved.sum())
    # Even steps in the quantile keep every point of the tails, where a departure shows.
    ends = special.ndtri(0.5 / count)
    wanted = special.ndtr(np.linspace(ends, -ends, _MOST_POINTS)) * count
    order = np.arange(count) if count <= _MOST_POINTS else np.unique(wanted.astype(int))
    normal = special.ndtri((order + 0.5) / count)
    low, high = (special.ndtri(special.betaincinv(order + 1, count - order, p)) for p in _BAND_ENDS)

    ax = canvas.axes_or_new(ax, 6, 5)
    entries: list[Any] = []
    for column, z in zip(columns, np.sort(study.z[solved][:, columns], axis=0).T, strict=True):
        (dots,) = ax.plot(normal, z[order], "o", markersize=2.5, alpha=0.8)
        entries.append((dots, _pair_name(study.pairs[column])))
    ax.axline((0, 0), slope=1, **canvas.GUIDE)
    band = ax.fill_between(normal, low, high, **canvas.BAND)
    ax.set_xlabel("Standard normal quantile")
    ax.set_ylabel("Error of the gap, in standard errors")
    some = f"; {len(columns)} of {len(study.pairs):,} pairs" * (len(columns) < len(study.pairs))
    ax.set_title(_replicates(study, count) + some, size=9, loc="left")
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


def _columns(study: Study, pairs: Any) -> list[int]:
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
