"""Results files in, Comparisons out."""

import os
from collections.abc import Mapping, Sequence
from typing import IO, Any

from jaxpair.data.comparisons import Comparisons
from jaxpair.data.rankings import Rankings
from jaxpair.errors import InputError
from jaxpair.reading.formats.opening import open_table
from jaxpair.reading.games import COLUMN_KEYWORDS, table_fields

__all__ = ["as_comparisons", "as_results", "read"]


def read(
    source: str | os.PathLike[str] | IO[Any],
    *,
    first: str | None = None,
    second: str | None = None,
    winner: str | None = None,
    loser: str | None = None,
    outcome: str | None = None,
    first_score: str | None = None,
    second_score: str | None = None,
    first_wins: str | None = None,
    second_wins: str | None = None,
    draws: str | None = None,
    weight: str | None = None,
    neutral: str | None = None,
    cluster: str | None = None,
    covariates: str | Sequence[str] | None = None,
    coding: str | Mapping[Any, str | float] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    input_format: str | None = None,
) -> Comparisons:
    r"""Read a results file. What is not named is found, and the result's `notes` say what was.

    Args:
        source: A path, "-" for standard input, or an open file. It may be compressed.
        first, second: The columns of the two sides, such as home and away.
        winner, loser: The columns of winners and losers. `winner` alone is the outcome.
        outcome: The column that says which side won, or how likely the first was to.
        first_score, second_score: The columns of scores. The higher score wins.
        first_wins, second_wins: The columns that count each side's wins.
        draws: The column that counts draws; beside winner and loser, that marks them.
        weight: The column of how many times each row counts.
        neutral: The column that marks games at a neutral site.
        cluster: The column of the judge, prompt or other group that rows depend on.
        covariates: Columns of numbers that count towards the first side.
        coding: What outcomes mean, as in "W=first,L=second,T=draw,void=skip", or "names".
        encoding: The encoding of a text file, such as "cp1250".
        delimiter: The character between cells, or "tab".
        decimal: The decimal mark, "." or ",".
        sheet: The sheet of a workbook, by name or by number from 1.
        input_format: One of csv, tsv, json, jsonl, parquet, xlsx and pgn.

    >>> import io
    >>> read(io.StringIO("home,away,result\nAjax,PSV,2-1\nPSV,AZ,0-0")).draws
    array([0., 1.])
    """
    given = locals()
    named = {keyword: given[keyword] for keyword in COLUMN_KEYWORDS}
    table = open_table(
        source,
        [name for name in named.values() if name is not None],
        input_format=input_format,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        sheet=sheet,
    )
    return Comparisons(**table_fields(table, named, covariates, coding))


def as_results(games: Any) -> Comparisons | Rankings:
    """Comparisons or Rankings as they are, or those in a frame or a file."""
    if isinstance(games, Comparisons | Rankings):
        return games
    if isinstance(games, str | os.PathLike) or callable(getattr(type(games), "read", None)):
        return read(games)
    return Comparisons.from_frame(games)


def as_comparisons(games: Any) -> Comparisons:
    """The same, for what works on pairs alone."""
    results = as_results(games)
    if isinstance(results, Rankings):
        raise InputError(
            "This works on paired comparisons, and these results are rankings of many subjects. "
            "Give results with two sides each; jaxpair.fit takes rankings as they are."
        )
    return results
