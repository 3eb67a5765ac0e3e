"""Axes, and labels that are drawn as written and never run into each other."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox

from jaxpair._text import printable
from jaxpair.exceptions import InputError

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 0.8, "zorder": 1}
BAND: dict[str, Any] = {"color": "0.5", "alpha": 0.2, "linewidth": 0, "zorder": 0}
MOST_NAMED_ROWS = 60

_LONGEST_NAME = 34
_LARGEST_FONT = 9.0
_SMALLEST_FONT = 6.5
_LEADING = 1.3


def axes_or_new(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is None:
        # Only here, so that callers who bring their own Figure never start a backend.
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax must be one matplotlib Axes, not {type(ax).__name__}. Leave it out for a new "
            "figure."
        )
    return ax


def axes_for_rows(ax: Axes | None, rows: int) -> Axes:
    """Axes with the first row on top, tall enough to name every row if there are few."""
    ax = axes_or_new(ax, 7.5, max(2.6, 1.4 + 0.19 * rows) if rows <= MOST_NAMED_ROWS else 6.5)
    margin = max(0.7, 0.015 * rows)
    ax.set_ylim(rows - 1 + margin, -margin)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="x", color="0.5", alpha=0.15)
    ax.set_axisbelow(True)
    return ax


def shortened(name: object, most: int = _LONGEST_NAME) -> str:
    """One line. A long name loses its middle, since versions of a name differ at the end."""
    text = printable(name)
    tail = most // 3
    return text if len(text) <= most else f"{text[: most - tail - 1]}…{text[-tail:]}"


def name_ticks(axis: Axis, labels: Sequence[str], share: float = 1.0) -> bool:
    """Label positions 0, 1, ... or as many as fit in `share` of the axis; whether all did."""
    box = axis.axes.bbox
    across = axis is axis.axes.xaxis
    points = share * (box.width if across else box.height) * 72 / axis.axes.figure.dpi
    size = min(_LARGEST_FONT, points / len(labels) / _LEADING)
    shown = np.arange(len(labels))
    if size < _SMALLEST_FONT:
        size = _LARGEST_FONT - 1
        shown = evenly_spaced(len(labels), max(2, int(points / size / 2.2)))
    rotation = 90 if across else 0
    axis.set_ticks(
        shown, [labels[int(at)] for at in shown], size=size, rotation=rotation, **LITERAL
    )
    return len(shown) == len(labels)


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """At most `most` of `count` positions, with both ends among them."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def draw_intervals(ax: Axes, centre: pd.Series, low: pd.Series, high: pd.Series) -> None:
    """One row for each entry: a dot, and a line from `low` to `high`."""
    rows = np.arange(len(centre))
    crowded = len(centre) > MOST_NAMED_ROWS
    width = float(np.clip(300 / len(rows), 0.6, 2))
    # Pale but opaque: translucent lines would pile up until they hid the dots.
    pale = 0.45 * np.array(to_rgb("C0")) + 0.55 * np.array(to_rgb(ax.get_facecolor()))
    # Thousands of lines would make a vector file slow to open.
    ax.hlines(rows, low, high, [tuple(pale)], linewidth=width, rasterized=len(rows) > 1000)
    ax.plot(centre, rows, "o", color="C0", markersize=1.5 if crowded else 4.5)


def literal_legend(
    ax: Axes,
    entries: Sequence[tuple[Artist, str]],
    where: Literal["upper left", "lower right"] | tuple[float, float],
) -> Legend:
    # Texts are filled in afterwards, because matplotlib may drop one that starts with "_".
    handles = [handle for handle, _ in entries]
    legend = ax.legend(handles, ["-"] * len(entries), loc=where, fontsize=8.5, frameon=False)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **LITERAL)
    return legend


def legend_beside(ax: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """To the right, where it can cover nothing."""
    literal_legend(ax, entries, "upper left").set_bbox_to_anchor((1, 1))


def lighten(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.5", alpha=0.15)
    ax.set_axisbelow(True)


def name_points(ax: Axes, names: pd.Index, x: pd.Series, y: pd.Series) -> None:
    """In order, each on the side with more room, unless it would run into an earlier one."""
    middle = np.mean(ax.get_xlim())
    taken: list[Bbox] = []
    for name, *point in zip(names, x, y, strict=True):
        side = 1 if point[0] < middle else -1
        label = ax.annotate(
            shortened(name, 24),
            (point[0], point[1]),
            (5 * side, 0),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            size=8,
            **LITERAL,
        )
        box = label.get_window_extent().padded(2)
        if any(box.overlaps(other) for other in taken):
            label.remove()
        else:
            taken.append(box)
