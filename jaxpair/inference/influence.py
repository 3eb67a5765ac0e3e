"""Which results move a gap between two merits, from one adjoint solve."""

import numpy as np
import pandas as pd

from jaxpair.inference.estimate import Estimate
from jaxpair.inference.uncertainty import incidence


def influence(estimate: Estimate, first: int, second: int, top: int | None) -> pd.DataFrame:
    problem, values = estimate.problem, estimate.values
    adjoint = estimate.observed_system.solve(estimate.contrast(first, second))
    leverage = (incidence(problem.edges) @ adjoint)[problem.rows.edge]
    pull = -leverage * estimate.row_residuals()
    order = np.argsort(-abs(pull), kind="stable")[:top]

    games, rows = problem.games, problem.rows
    source, edge, turned = rows.source[order], rows.edge[order], rows.turned[order]
    wins, losses = rows.wins[order], rows.losses[order]
    ahead, behind = values.chances
    return pd.DataFrame(
        {
            "row": source,
            "first": games.names[games.first[source]],
            "second": games.names[games.second[source]],
            "wins": np.where(turned, losses, wins),
            "games": wins + losses,
            "chance": np.where(turned, behind[edge], ahead[edge]),
            "influence": pull[order],
            "per_win": np.where(turned, -1, 1) * leverage[order] * values.emphasis[edge],
        }
    )
