"""Notes on a table: which columns were used, and what else in it deserves a look."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from jaxpair.data.column import Column
from jaxpair.data.notes import option
from jaxpair.errors import InputError
from jaxpair.reading.columns import headers
from jaxpair.reading.columns.layout import COUNTS, SCORES, Layout
from jaxpair.reading.outcomes.interpreting import UNPLAYED
from jaxpair.reading.table import Table
from jaxpair.text import counted, listed, quoted


def note_findings(table: Table, layout: Layout, terms: Sequence[int], how: str) -> None:
    title = {role: quoted(table.header[at]) for role, at in layout.roles.items()}
    if layout.sided:
        found = [f"the sides in {title['first']} and {title['second']}"]
    else:
        found = [f"winners in {title['first']}", f"losers in {title['second']}"]
    for what, (one, other) in (("scores", SCORES), ("counts of wins", COUNTS)):
        if one in title:
            found.append(f"{what} in {title[one]} and {title[other]}")
    if "outcome" in title:
        found.append(f"the outcome in {title['outcome']} ({how})")
    kinds = {
        "draws": "draws",
        "neutral": "neutral sites",
        "weight": "weights",
        "cluster": "clusters",
    }
    found += [f"{what} in {title[role]}" for role, what in kinds.items() if role in title]
    if terms:
        found.append(f"covariates in {listed([table.header[at] for at in terms])}")
    table.notes.remarks.insert(0, f"Found {', '.join(found)}.")


def note_level_scores(table: Table) -> None:
    """Lists of winners and losers often hold draws, which only the scores give away."""
    keys = [headers.key(name) for name in table.header]
    for pair in headers.pairs(keys, headers.WINNER_MARKERS):
        if headers.SCORE.fullmatch(pair.stem):
            with suppress(InputError):  # such as the sets of a tennis match
                scores = [table.column(at) for at in pair[:2]]
                given = np.flatnonzero(~(scores[0].empty(UNPLAYED) | scores[1].empty(UNPLAYED)))
                ours, theirs = (score.take(given).numbers(signed=True) for score in scores)
                if level := int((ours == theirs).sum()):
                    table.notes.cautions.append(
                        f"Level scores in {counted(level, 'row')} were read as wins. If they are "
                        f"draws, use {option('first', 'second')} with {option(*SCORES)}."
                    )


def note_unused(table: Table, layout: Layout, terms: Sequence[int], *, drawless: bool) -> None:
    """Columns that would change the ranking if they mean what their names suggest."""
    for at, name in enumerate(table.header):
        if at in (*layout.roles.values(), *terms):
            continue
        if "weight" not in layout.roles and headers.WEIGHT.fullmatch(headers.key(name)):
            table.notes.remarks.append(
                f"The column {quoted(name)} is not used. If it says how many times each row "
                f"counts, name it with {option('weight')}."
            )
        if drawless and headers.DRAWS.fullmatch(headers.key(name)):
            table.notes.cautions.append(
                f"The column {quoted(name)} is not used, and no row was read as a draw. "
                "If it marks draws, write them in the outcome column."
            )


def note_merged_spellings(table: Table, sides: Mapping[int, Column]) -> None:
    """Point out a name that was typed both with and without padding."""
    typed: dict[str, str] = {}
    merged = set()
    for at, side in sides.items():
        texts = table.column(at).encoded()[1].tolist()
        # A space after every delimiter is the file's style, and not a slip.
        styled = all(str(text).startswith(" ") for text in texts)
        for text, name in zip(texts, side.encoded()[1], strict=True):
            spelling = (text[1:] if styled else text) if isinstance(text, str) else name
            if typed.setdefault(name, spelling) != spelling:
                merged.add(name)
    if merged:
        table.notes.cautions.append(
            "Names that differ only in padding, or in ways that do not show, were read as one: "
            f"{listed(sorted(merged))}."
        )
