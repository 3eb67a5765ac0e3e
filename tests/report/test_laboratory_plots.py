import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxpair as jp
from jaxpair.simulation.planning import Plan


@pytest.fixture(scope="module")
def grid():
    return jp.sweep(
        lambda spread, p: {"design": jp.ErdosRenyi(p), "merits": np.linspace(0, spread, 25)},
        spread={"$x^$": 0.1, "_wide": 0.5},
        p=[0.5, 0.4, 0.45],
        replicates=50,
    )


def drawn(plot, *arguments, **options):
    ax = plot(*arguments, ax=Figure().subplots(), **options)
    ax.figure.draw_without_rendering()
    return ax


@pytest.mark.slow
def test_a_sweep_has_a_line_for_each_value_of_the_other_axis(grid):
    ax, table = drawn(grid.plot, "rmse"), grid.summary()
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["spread = $x^$", "spread = _wide"] and ax.get_xlabel() == "p"
    for bars, (_, rows) in zip(ax.containers, table.groupby("spread"), strict=True):
        rows = rows.sort_values("p")
        np.testing.assert_allclose(bars.lines[0].get_xydata(), rows[["p", "rmse"]])
        heights = [np.ptp(bar[:, 1]) for bar in bars.lines[2][0].get_segments()]
        np.testing.assert_allclose(heights, 2 * 1.96 * rows["rmse_se"])
    names = drawn(grid.plot, x="spread").get_xticklabels()
    assert [name.get_text() for name in names] == ["$x^$", "_wide"]


@pytest.mark.parametrize("options", [{"y": "power"}, {"x": "n"}, {"pair": 1}])
def test_what_a_sweep_lacks_is_refused(grid, options):
    with pytest.raises(jp.InputError, match=r"Choose|pair must"):
        drawn(grid.plot, **options)


def test_a_plan_marks_its_answer():
    curve = pd.DataFrame({"trials": [1, 4, 8, 64], "power": [0.1, 0.8, 0.9, 1], "power_se": 0.01})
    plan = Plan(
        "tell $a^ from $b", 0.8, 4, jp.RoundRobin(4), curve.assign(games=3 * curve["trials"])
    )
    ax = drawn(plan.plot)
    assert ax.lines[0].get_xydata().tolist() == [[3, 0.1], [12, 0.8], [24, 0.9]]
    assert [text.get_text() for text in ax.texts] == ["12 games"]
