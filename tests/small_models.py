"""One tiny fit of each model, for tests of what must hold for all of them."""

import pandas as pd

import jaxpair as jp

_COUNTS = [0, 1, 2, 0], [1, 2, 3, 3], [7, 5, 9, 4], [3, 5, 1, 2], [2, 1, 0, 3]
_GAMES = jp.Comparisons.from_counts(*_COUNTS)
_ORDERS = [[0, 1, 2, 3], [1, 0, 3], [3, 2, 0], [2, 1]]

MODELS = {
    "ties": lambda: jp.fit(_GAMES, ties="model"),
    "auto": lambda: jp.fit(_GAMES, prior="auto"),
    "firth": lambda: jp.fit(_GAMES, prior="firth"),
    "drift": lambda: jp.fit(jp.Comparisons.from_counts(*_COUNTS, time=[1, 1, 2, 2]), drift=0.1),
    "features": lambda: jp.fit(_GAMES, features=pd.DataFrame({"size": [3.0, 1, 2, 0]})),
    "rankings": lambda: jp.fit(jp.Rankings.from_orders(_ORDERS)),
}
