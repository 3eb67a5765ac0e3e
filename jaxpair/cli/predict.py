"""`jaxpair predict`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import jaxpair as jp
from jaxpair.cli import options
from jaxpair.cli.output import chosen_format, emit, render, require_safe_outputs
from jaxpair.exceptions import InputError


def predict(
    saved: Annotated[Path, Argument(help="A fit saved by `jaxpair fit --save`.")],
    first: Annotated[str, Argument(help="A subject.")],
    opponents: Annotated[list[str], Argument(help="One or more opponents.")],
    home: Annotated[
        bool, Option("--home", help="The first subject is at home, not at a neutral site.")
    ] = False,
    covariate: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="A covariate, if not 0. Repeatable.")
    ] = None,
    link: options.SavedLink = None,
    form: options.Format = None,
    output: options.Output = None,
) -> None:
    """Give the chance that one subject beats another, from a saved fit."""
    import pandas as pd

    require_safe_outputs([output], [saved])
    try:
        covariates = {
            name: float(value) for name, value in (item.rsplit("=", 1) for item in covariate or [])
        }
    except ValueError as error:
        raise InputError("Write --covariate as NAME=VALUE, such as length=0.5.") from error
    result = jp.load(saved, link)
    # A fit saved from Python may name its subjects by number.
    known = {str(name): name for name in result._solved.known.names}
    subject, *others = (known.get(name, name) for name in (first, *opponents))
    chances = result.predict(subject, others, home=home, covariates=covariates)
    table = pd.DataFrame({"first": first, "second": opponents, "probability": chances})
    site = ", first at home" if home else ", at a neutral site" * ("home" in result._design.terms)
    heading = [f"The chance that first beats second{site}; {result.link!r} link"]
    if len(result.thresholds):
        by_result = result.chances(subject, others, home=home, covariates=covariates)
        table = table.assign(**{name: column.to_numpy() for name, column in by_result.items()})
        heading.append("probability counts a draw as half a win; the chance of each result follows")
    emit(render(chosen_format(form, output), heading, table, {"table": table}), output)
