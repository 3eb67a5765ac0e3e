"""Which results move a gap between two merits, from one adjoint solve."""

import numpy as np
import pandas as pd

from jaxpair.models.estimate import Solved, both_chances
from jaxpair.models.ranking_design import RankingDesign
from jaxpair.models.units import rows_of


def influence(solved: Solved, first: int, second: int, top: int | None) -> pd.DataFrame:
    per_count = -(solved.scores @ solved.jacobian.solve(solved.known_merit_map.gap(first, second)))
    pull = rows_of(solved.design).counts @ per_count
    order = np.argsort(-abs(pull), kind="stable")[:top]

    if isinstance(solved.design, RankingDesign):
        return pd.DataFrame({"row": solved.design.source[order], "influence": pull[order]})
    games, rows = solved.design.games, solved.design.rows
    source, edge, turned = rows.source[order], rows.edge[order], rows.turned[order]
    wins, losses = rows.wins[order], rows.losses[order]
    ahead, behind = both_chances(solved.edge_terms)
    per_result = per_count.reshape(-1, len(ahead))[:, edge]
    # Pairs count wins and then losses; grades run from the worst loss to the best win.
    per_win, per_loss = per_result[[-1, 0]] if solved.options.ties == "model" else per_result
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
