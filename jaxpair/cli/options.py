"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

Link = Annotated[
    str,
    Option(
        metavar="NAME",
        help="logit (bradley-terry), probit (thurstone), cauchit, laplace, or Student's t with its "
        "degrees of freedom, as in t4.",
    ),
]
Method = Annotated[
    Literal["moment", "mle"], Option(help="Moments or maximum likelihood; the same for logit.")
]
Level = Annotated[float, Option(help="The confidence level of intervals.")]
Example = Annotated[Literal["nfl2018"] | None, Option(help="Use bundled results, not a file.")]
Format = Annotated[
    Literal["table", "csv", "json"] | None,
    Option("--format", help="By default a table, or what the ending of -o says."),
]
Output = Annotated[
    Path | None, Option("--output", "-o", help="Write the result here, not to standard output.")
]
Seed = Annotated[int, Option(help="The same seed gives the same replicates.")]
