"""The flags that choose a model, for each command that fits a file."""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from jaxpair._text import listed
from jaxpair.exceptions import InputError

Ties = Annotated[
    Literal["half", "drop", "model"],
    Option(help="Count ties as half wins, drop them, or model their chance."),
]
Home = Annotated[
    bool, Option("--home", help="Fit an advantage for the first side, except at neutral sites.")
]
Prior = Annotated[
    str,
    Option(
        metavar="auto|firth|normal:SD|GAMES",
        show_default=False,
        help="Rank everybody, the unbeaten too. auto shrinks merits as far as the games suggest, "
        "and suits rankings and forecasts. firth gives confidence intervals. A number gives "
        "everybody that many wins and losses against a phantom.",
    ),
]
Period = Annotated[
    Literal["day", "week", "month", "year"] | None,
    Option(help="With --time: how often merits change."),
]
Drift = Annotated[
    str | None,
    Option(
        metavar="auto|VARIANCE",
        help="With --time: the variance of a merit's step. Estimated by default; 0 holds merits "
        "constant.",
    ),
]
Features = Annotated[
    Path | None, Option(help="Explain merits by this table, with a row for each subject.")
]
Feature = Annotated[
    list[str] | None,
    Option(metavar="COLUMN", help="Use this column of --features, not all. Repeatable."),
]


def chosen_features(file: Path | None, columns: list[str] | None, reading: dict[str, Any]) -> Any:
    """--encoding and --decimal hold for this file too."""
    if file is None:
        if columns:
            raise InputError("--feature picks columns of a table. Give it with --features FILE.")
        return None
    from jaxpair.io.features import read_features

    features = read_features(
        str(file), encoding=reading.get("encoding"), decimal=reading.get("decimal")
    )
    if unknown := [name for name in columns or () if name not in features.columns]:
        raise InputError(
            f"The features have no column {listed(unknown)}. Choose from "
            f"{listed(features.columns, 20)}."
        )
    return features[columns] if columns else features
