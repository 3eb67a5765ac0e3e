"""The plot of a plan."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from jaxpair._text import counted
from jaxpair.exceptions import InputError
from jaxpair.report import canvas
from jaxpair.simulation.planning import Plan


def power(plan: Plan, ax: Axes | None = None) -> Axes:
    """The chance of reaching the plan's goal against the games played, with the answer marked."""
    if not isinstance(plan, Plan):
        raise InputError(
            f"This shows a Plan, not {type(plan).__name__}. Pass what jaxpair.plan returns."
        )
    curve = plan.curve[plan.curve["trials"] <= 2 * plan.trials]
    games, chance, half = curve["games"], curve["power"], 1.96 * curve["power_se"]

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
