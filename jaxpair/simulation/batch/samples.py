"""A replicate's data set as Comparisons, which `jaxpair.fit` takes."""

from typing import Any

import numpy as np
import pandas as pd

from jaxpair.data.comparisons import Comparisons
from jaxpair.simulation.batch.drawing import DataSet


def comparisons_of(data: DataSet, names: pd.Index, terms: list[str]) -> Comparisons:
    """Counts by pair, with the home side first. Grades have a row each, weighted by its count."""
    edges = data.edges
    counts = np.array(
        [edges.games - edges.wins, edges.wins] if data.grades is None else data.grades, float
    )
    values = np.zeros((len(edges.first), 0)) if edges.covariates is None else edges.covariates
    columns = dict(zip(terms, values.T.astype(float), strict=True))
    home = columns.pop("home", None)
    turned = np.zeros(len(edges.first), bool) if home is None else home < 0
    counts = np.where(turned, counts[::-1], counts)

    results: dict[str, Any]
    if len(counts) <= 3:
        rows = np.flatnonzero(edges.games)
        results = {"first_wins": counts[-1, rows], "second_wins": counts[0, rows], "tallied": True}
        results["draws"] = counts[1, rows] if len(counts) == 3 else None
    else:
        rows, null_space = np.nonzero(counts.T)
        grade = (null_space - len(counts) // 2).astype(np.int32)
        signs = {"first_wins": grade > 0, "second_wins": grade < 0, "draws": grade == 0}
        results = {name: chosen.astype(float) for name, chosen in signs.items()}
        results |= {"grade": grade, "weight": counts[null_space, rows]}
    return Comparisons(
        names=names,
        first=np.where(turned, edges.second, edges.first)[rows],
        second=np.where(turned, edges.first, edges.second)[rows],
        sided=home is not None or len(counts) > 3,
        neutral=None if home is None else home[rows] == 0,
        covariates={name: np.where(turned, -own, own)[rows] for name, own in columns.items()},
        **results,
    )
