"""`jaxpair reproduce`."""

from typing import Annotated, Literal

from typer import Argument, Option

import jaxpair as jp
from jaxpair.cli import options
from jaxpair.cli.output import chosen_format, emit, render, require_safe_outputs
from jaxpair.exceptions import InputError

_HEADINGS = {
    "table1": ["Table 1: data sets with no solution, in %; c = 0.4"],
    "table2": [
        "Table 2: coverage in % and length of 95% intervals, and failures in %",
        "For the largest c, the paper repeats the coverage and length of the c before it.",
    ],
    "table3": [
        "Table 3: the 2018 NFL season; probit, ties dropped, diagonal errors",
        "The paper's Giants and Jets differ from the true season, as if by one misplaced loss.",
    ],
}
_FORMULAS = {
    "linear": "c*i/n, which matches the printed tables",
    "text": "c*i*log(n)/n, as in the paper's text",
}


def reproduce(
    table: Annotated[
        Literal["table1", "table2", "table3"] | None, Argument(help="By default, all three.")
    ] = None,
    formula: Annotated[
        Literal["linear", "text"],
        Option(
            help=f"The true merits. linear is {_FORMULAS['linear']}; text is {_FORMULAS['text']}."
        ),
    ] = "linear",
    replicates: Annotated[
        int | None, Option(help="For each cell; by default as in the paper.")
    ] = None,
    seed: options.Seed = 0,
    form: options.Format = None,
    output: options.Output = None,
) -> None:
    """Recompute the tables of Wang, Pan and Yan beside the published figures."""
    require_safe_outputs([output])
    chosen = chosen_format(form, output)
    if table is None and chosen == "csv":
        raise InputError("A CSV file holds one table. Name it: table1, table2 or table3.")
    names = [table] if table else list(_HEADINGS)
    tables = {
        name: jp.reproduce(name, formula=formula, replicates=replicates, seed=seed)
        for name in names
    }
    if chosen == "json":
        emit(render(chosen, [], None, {"formula": formula, **tables}), output)
        return
    key = f"True merits {_FORMULAS[formula]}. _se: Monte Carlo error; _paper: as printed."
    parts = [
        render(chosen, _HEADINGS[name] + [key] * (name != "table3"), frame, {}, 3)
        for name, frame in tables.items()
    ]
    emit("\n\n".join(parts), output)
