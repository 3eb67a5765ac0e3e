import io
import warnings

import numpy as np
import pandas as pd

from jaxpair import Comparisons, JaxpairWarning, read


def parse(*lines, **keywords):
    return read(io.StringIO("\n".join(lines)), **keywords)


def parse_frame(*lines, **keywords):
    return Comparisons.from_frame(pd.read_csv(io.StringIO("\n".join(lines))), **keywords)


def winners(games):
    """The winner of each row, and None for a draw."""
    best = np.where(games.first_wins > games.second_wins, games.first, games.second)
    drawn = np.zeros(len(games)) if games.draws is None else games.draws
    assert np.allclose(games.first_wins + games.second_wins + drawn, 1)
    return [None if draw else games.names[at] for at, draw in zip(best, drawn, strict=True)]


def hosts(games):
    """Who was at home in each row, and None at a neutral site."""
    return [
        games.names[at] if home else None
        for at, home in zip(games.first, games.at_home(), strict=True)
    ]


def with_warnings(build, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxpairWarning)
        return build(*arguments, **keywords), [str(warning.message) for warning in caught]
