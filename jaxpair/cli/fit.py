"""`jaxpair fit`."""

import textwrap
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

import jaxpair as jp
from jaxpair.cli import options
from jaxpair.cli.output import aligned, chosen_format, emit, note, render, require_safe_outputs
from jaxpair.cli.reading import read_games, with_reading_flags
from jaxpair.errors import InputError, require_level
from jaxpair.text import printable


@with_reading_flags
def fit(
    file: Annotated[
        Path | None,
        Argument(help="CSV, TSV, JSON, JSON Lines, Parquet, xlsx or PGN; - is standard input."),
    ] = None,
    example: options.Example = None,
    link: options.Link = "logit",
    method: options.Method = "moment",
    reference: Annotated[
        str | None, Option(metavar="NAME", help="Fix this subject at 0, not the mean.")
    ] = None,
    se: Annotated[
        Literal["auto", "sandwich", "diagonal", "robust", "cluster"] | None,
        Option(
            help="The kind of standard error. auto, the default, is sandwich up to 5,000 subjects; "
            "robust suits ties; cluster is the default with --cluster."
        ),
    ] = None,
    ties: Annotated[
        Literal["half", "drop"], Option(help="Count ties as half wins, or drop them.")
    ] = "half",
    home: Annotated[
        bool, Option("--home", help="Fit an advantage for the first side, except at neutral sites.")
    ] = False,
    prior: Annotated[
        float,
        Option(
            help="Rank everybody, the unbeaten too, by giving each this many wins and losses "
            "against a phantom. Try 0.5."
        ),
    ] = 0.0,
    largest_component: Annotated[
        bool, Option("--largest-component", help="Rank those who can be ranked; list the rest.")
    ] = False,
    level: options.Level = 0.95,
    scale: Annotated[
        Literal["link", "elo"], Option(help="Show merits as they are, or as Elo points.")
    ] = "link",
    rank_intervals: Annotated[
        bool, Option("--rank-intervals", help="Add each subject's best and worst plausible rank.")
    ] = False,
    diagnostics: Annotated[
        bool, Option("--diagnostics", help="Say how far to trust the fit.")
    ] = False,
    form: options.Format = None,
    output: options.Output = None,
    report: Annotated[Path | None, Option(help="Also write a self-contained HTML page.")] = None,
    save: Annotated[Path | None, Option(help="Also save the fit, for `jaxpair predict`.")] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Rank the subjects of a results file, best first.

    The file has a header, and one of these layouts. Name columns only if they are not found.

    \b
    winner,loser
    home,away,home_score,away_score
    model_a,model_b,winner                (a side, a name, H/D/A, 1-0, tie, ...)
    first,second,first_wins,second_wins
    a square matrix, in which row beats column
    """
    if (file is None) == (example is None):
        raise InputError("Give one results file, or --example nfl2018.")
    require_level(level)
    require_safe_outputs([output, report, save], [file])
    games = read_games(file, reading)
    result = jp.fit(
        games,
        link,
        method=method,
        reference=reference,
        se=se or ("cluster" if "cluster" in reading else "auto"),
        ties=ties,
        home=home,
        prior=prior,
        largest_component=largest_component,
    )
    for message in result.notes:
        note(message)
    table = result.table(level, scale=scale)
    if rank_intervals:
        table = table.join(result.rank_intervals(level)[["best", "worst"]])
    emit(_rendered(result, table, chosen_format(form, output), level, scale, diagnostics), output)
    if save:
        result.save(save)
    if report:
        result.report(report, title=file.name if file else example, level=level, scale=scale)


def _rendered(
    result: "jp.Fit", table: Any, form: str, level: float, scale: str, diagnose: bool
) -> str:
    heading = result.describe(scale)
    heading[-1] += f"; low and high bound a {100 * level:g}% interval"
    terms = result.coefficients.reset_index()
    checks = result.diagnostics() if diagnose else None
    document = {
        "link": result.link.name,
        "method": result.method,
        "scale": scale,
        "se": result.se_kind,
        "level": level,
        "reference": result.reference,
        "table": table,
        "coefficients": terms,
        "left_out": result.left_out,
        "notes": [*result.games.notes, *result.notes],
    }
    sections = []
    if len(terms):
        sections.append(
            f"Terms, on the {result.link.name} scale, with 95% intervals\n{aligned(terms)}"
        )
    if len(result.left_out):
        sections.append(f"Left out\n{aligned(result.left_out)}")
    if checks is not None:
        document["diagnostics"] = {
            "warnings": checks.warnings,
            "measures": checks.table(),
            "calibration": checks.calibration,
        }
        sections += _diagnostic_sections(checks)
    text = render(form, heading, table, document, decimals=1 if scale == "elo" else 5)
    if form == "csv":
        for line in filter(None, "\n".join(sections).split("\n")):
            note(line)
    return "\n\n".join([text, *sections]) if form == "table" else text


def _diagnostic_sections(checks: Any) -> list[str]:
    lines = [
        "Diagnostics",
        *(textwrap.fill(f"Warning: {printable(w)}", 100) for w in checks.warnings),
    ]
    for name, value, meaning in checks.table().itertuples(index=False):
        start = f"{name:<21}{'-' if value != value else format(value, '.6g'):>12}  "
        lines.append(
            textwrap.fill(meaning, 100, initial_indent=start, subsequent_indent=" " * len(start))
        )
    return [
        "\n".join(lines),
        f"Calibration: how often favourites won\n{aligned(checks.calibration, 3)}",
    ]
