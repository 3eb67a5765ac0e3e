"""Options that several commands share."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from jaxpair.links.loading import name_or_address

_link_option = partial(Option, metavar="LINK", callback=name_or_address)

Link = Annotated[
    str,
    _link_option(
        help="logit (bradley-terry), probit (thurstone), cauchit, laplace, Student's t with its "
        "degrees of freedom, as in t4, or your own JAX function: FILE.py:NAME or MODULE:NAME."
    ),
]
FittedLink = Annotated[str | None, _link_option(help="Fit with another link, given as --link is.")]
SavedLink = Annotated[
    str | None,
    _link_option(help="The custom link that the fit used: FILE.py:NAME or MODULE:NAME."),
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
NoCache = Annotated[
    bool,
    Option(
        "--no-cache",
        help="Neither use nor keep compiled code on disk. JAXPAIR_CACHE=off does the same.",
    ),
]
