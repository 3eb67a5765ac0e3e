"""The three tables of Wang, Pan and Yan, recomputed beside the published figures."""

import math
from collections.abc import Collection
from fractions import Fraction
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxpair import datasets
from jaxpair._choices import FORMULAS, TABLES
from jaxpair.estimation.fit import fit
from jaxpair.exceptions import require_choice, require_integer
from jaxpair.simulation.designs import ErdosRenyi
from jaxpair.simulation.sweeping import sweep

# By exponent e: failures in % at n = 100, 500 and 1000.
_TABLE1 = {"1/2": (0.5, 0, 0), "2/3": (25.8, 0.2, 0), "1": (100, 100, 100)}
# By e and n, then by c: coverage in % of the three pairs, their lengths, and failures in %.
_TABLE2: dict[tuple[str, int], dict[float, tuple[tuple[float, ...], tuple[float, ...], float]]] = {
    ("1/4", 100): {
        0.2: ((94.5, 94.97, 95.12), (1.04, 1.04, 1.04), 0),
        0.5: ((94.62, 94.34, 94.99), (1.06, 1.04, 1.06), 0),
        0.8: ((94.62, 94.34, 94.99), (1.06, 1.04, 1.06), 0),
    },
    ("1/4", 200): {
        0.2: ((95.18, 95.14, 94.82), (0.78, 0.78, 0.78), 0),
        0.5: ((94.71, 94.49, 94.64), (0.79, 0.78, 0.79), 0),
        0.8: ((94.71, 94.49, 94.64), (0.79, 0.78, 0.79), 0),
    },
    ("1/2", 100): {
        0.2: ((93.28, 93.85, 93.80), (1.58, 1.58, 1.58), 0.19),
        0.4: ((93.48, 93.94, 93.96), (1.60, 1.58, 1.61), 0.49),
        0.6: ((93.48, 93.94, 93.96), (1.60, 1.58, 1.61), 1.15),
    },
    ("1/2", 200): {
        0.2: ((94.04, 94.14, 94.38), (1.26, 1.26, 1.26), 0),
        0.4: ((93.89, 94.22, 93.98), (1.28, 1.26, 1.28), 0),
        0.6: ((93.89, 94.22, 93.98), (1.28, 1.26, 1.28), 0),
    },
}


def reproduce(
    table: str, *, formula: str = "linear", replicates: int | None = None, seed: int = 0
) -> pd.DataFrame:
    """One of the paper's tables: our figures, their Monte Carlo errors, and the printed ones.

    Args:
        table: "table1" (failures), "table2" (coverage and length) or "table3" (the NFL season).
            Rates are in %, as printed.
        formula: The true merits. "linear", c·i/n, matches the printed tables; "text" is
            c·i·log(n)/n, as the paper's text has it.
        replicates: For each cell; by default the paper's 1,000 and 10,000.
        seed: The same seed gives the same replicates.

    Returns:
        A row for each line of the table. `_se` marks a Monte Carlo error, and `_paper` a printed
        figure.

    Raises:
        InputError: If an argument is none of the values above.
    """
    require_choice("table", table, TABLES)
    require_choice("formula", formula, FORMULAS)
    require_integer("seed", seed, 0)
    if table == "table3":
        return _table3()
    rows, published = (_table1, 1000) if table == "table1" else (_table2, 10_000)
    replicates = published if replicates is None else replicates
    require_integer("replicates", replicates, 1, 2**30)
    return rows(formula, replicates, seed)


def _swept(
    formula: str, seed: int, cells: Collection[tuple[str, int, float]], **options: Any
) -> pd.DataFrame:
    """The summary of those cells (e, n, c), with rates in %."""

    def cell(e: str, n: int, c: float) -> dict[str, Any] | None:
        if (e, n, c) not in cells:
            return None
        slope = c / n * (math.log(n) if formula == "text" else 1)
        return {
            "design": ErdosRenyi((math.log(n) / n) ** float(Fraction(e))),
            "merits": slope * np.arange(n + 1),
            "pairs": [(1, 2), (n // 2 - 1, n // 2), (n - 1, n)],
            # Each cell has its own stream, so that their Monte Carlo errors are independent.
            "seed": (seed << 32) + round(12 * Fraction(e)) * 100_000 + 10 * n + round(10 * c),
        }

    e, n, c = (dict.fromkeys(axis) for axis in zip(*cells, strict=True))
    table = sweep(cell, e=list(e), n=list(n), c=sorted(c), link="probit", **options).summary()
    table = table.rename(columns=lambda name: name.replace("failure_rate", "failures"))
    table[table.filter(regex="^(coverage|failures)").columns] *= 100
    return table


def _with_printed(table: pd.DataFrame, keys: list[str], **printed: ArrayLike) -> pd.DataFrame:
    for name, values in printed.items():
        table[f"{name}_paper"] = np.ravel(values).astype(float)
    return table[keys + [name + part for name in printed for part in ("", "_se", "_paper")]]


def _table1(formula: str, replicates: int, seed: int) -> pd.DataFrame:
    cells = {
        (e, n, 0.4): failures
        for e, row in _TABLE1.items()
        for n, failures in zip((100, 500, 1000), row, strict=True)
    }
    table = _swept(formula, seed, cells, replicates=replicates, connectivity_only=True)
    return _with_printed(table, ["e", "n"], failures=list(cells.values()))


def _table2(formula: str, replicates: int, seed: int) -> pd.DataFrame:
    cells = {(e, n, c): printed for (e, n), row in _TABLE2.items() for c, printed in row.items()}
    table = _swept(formula, seed, cells, replicates=replicates)
    table["pair"] = table["first"].astype(str) + "," + table["second"].astype(str)
    coverage, length, failures = zip(*cells.values(), strict=True)
    keys = ["e", "n", "c", "pair"]
    return _with_printed(
        table, keys, coverage=coverage, length=length, failures=np.repeat(failures, 3)
    )


def _table3() -> pd.DataFrame:
    with (files(datasets) / "paper_table3.csv").open() as file:
        printed = pd.read_csv(file, index_col="team").add_suffix("_paper")
    season = fit(
        datasets.nfl2018(), "probit", ties="drop", reference="Arizona Cardinals", se="diagonal"
    )
    table = season.table().join(printed, on="subject")
    return table[["subject", "merit", "merit_paper", "se", "se_paper", "wins", "wins_paper"]]
