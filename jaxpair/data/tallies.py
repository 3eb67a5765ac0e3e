"""From comparisons to rows of wins and losses, with weights, ties and terms applied."""

import numpy as np

from jaxpair.data.comparisons import Comparisons
from jaxpair.errors import InputError
from jaxpair.graph.pooling import Tally

TIES = ("half", "drop", "model")


def term_names(games: Comparisons, home: bool) -> list[str]:
    if home and "home" in games.covariates:
        raise InputError("A covariate is called 'home', as the home term is. Rename the column.")
    return ["home"] * home + list(games.covariates)


def tally_rows(games: Comparisons, ties: str, home: bool) -> Tally:
    wins, losses = games.first_wins, games.second_wins
    if games.draws is not None and ties != "drop":
        half = games.draws / 2
        wins, losses = wins + half, losses + half
    if games.weight is not None:
        wins, losses = wins * games.weight, losses * games.weight
    columns = list(games.covariates.values())
    if home:
        columns.insert(0, games.at_home())
    covariates = np.stack(columns, axis=1, dtype=float) if columns else None
    return Tally(games.first, games.second, wins, losses, covariates)
