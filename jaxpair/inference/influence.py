"""Which results move a gap between two merits, from one adjoint solve."""

import numpy as np
import pandas as pd

from jaxpair.inference.resampling.units import rows_of
from jaxpair.inference.solved import Solved, both_chances


def influence(solved: Solved, first: int, second: int, top: int | None) -> pd.DataFrame:
    games, rows = solved.graph.games, solved.graph.rows
    per_count = -(solved.scores @ solved.jacobian.solve(solved.readout.gap(first, second)))
    pull = rows_of(solved.graph).counts @ per_count
    order = np.argsort(-abs(pull), kind="stable")[:top]

    source, edge, turned = rows.source[order], rows.edge[order], rows.turned[order]
    wins, losses = rows.wins[order], rows.losses[order]
    ahead, behind = both_chances(solved.edge_terms)
    per_win, per_loss = per_count.reshape(2, -1)[:, edge]
    return pd.DataFrame(
        {
            "row": source,
            "first": games.names[games.first[source]],
            "second": games.names[games.second[source]],
            "wins": np.where(turned, losses, wins),
            "games": wins + losses,
            "chance": np.where(turned, behind[edge], ahead[edge]),
            "influence": pull[order],
            "per_win": np.where(turned, -1, 1) * (per_win - per_loss),
        }
    )
