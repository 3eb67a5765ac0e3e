"""Tables with more to their subjects than two columns: a third side, teams, or variants."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxpair._text import listed, quoted
from jaxpair.data.notes import option
from jaxpair.exceptions import InputError
from jaxpair.io.columns import headers
from jaxpair.io.columns.headers import Pair
from jaxpair.io.columns.layout import Layout
from jaxpair.io.columns.vocabulary import THIRD_MARKERS, WINNER_MARKERS, means
from jaxpair.io.request import SIDES
from jaxpair.io.table import Table


def check_third_side(layout: Layout, *, named: bool) -> None:
    table = layout.table
    if layout.markers not in THIRD_MARKERS:
        return
    one, other = (table.keys[layout.roles[side]] for side in SIDES[:: -1 if layout.swapped else 1])
    thirds = {
        before + third + after
        for before, after in headers.stems(one, layout.markers[0])
        if before + layout.markers[1] + after == other
        for third in (*THIRD_MARKERS[layout.markers], *["0"] * (layout.markers == ("1", "2")))
    }
    for at, name in enumerate(table.keys):
        if name in thirds and at not in layout.roles.values() and _holds_subjects(layout, at):
            message = (
                f"There are more than two sides: {quoted(table.header[at])} stands beside "
                f"{listed(layout.titles)}. If each row names the best of them, name every side "
                f"with {option('sides')}; if the columns are places in order, with "
                f"{option('place')}."
            )
            if not named:
                raise InputError(message)
            table.notes.cautions.append(f"{message} Only the two that you named were read.")
            return


def _holds_subjects(layout: Layout, at: int) -> bool:
    """Beside a and b, a column c of numbers is something else."""
    table = layout.table
    column = table.flat(at)
    if column is None or column.empty().all():
        return False
    return table.holds_text(at) == table.holds_text(layout.roles["first"])


def check_teams(table: Table, found: Sequence[Pair]) -> None:
    """Doubles, as in winner1, winner2, loser1, loser2."""
    members = defaultdict(list)
    for pair in found:
        if means("member", pair.stem):
            members[pair.markers].append(pair)
    for markers, pairs in members.items():
        numbered = [pair for pair in pairs if not means("likely subject", pair.stem)]
        if len({pair.stem for pair in numbered}) > 1:
            raise _teams(table, numbered, ranked=markers in WINNER_MARKERS)


def _teams(table: Table, pairs: Sequence[Pair], *, ranked: bool) -> InputError:
    titles = [table.header[at] for at in sorted({at for pair in pairs for at in pair[:2]})]
    return InputError(
        f"The sides look like teams, with more than two subjects in a row: {listed(titles)}. "
        "Players are not rated from their teams' results. To rank each team as one subject, give "
        f"{option(*(WINNER_MARKERS[0] if ranked else SIDES))} all the columns of a side."
    )


def check_second_pair(layout: Layout) -> None:
    """Two more columns, marked like the sides, that may be part of what was compared."""
    table, roles = layout.table, layout.roles
    if len(table.header) < 4 or layout.markers is None:
        return
    sides = Pair(roles["first"], roles["second"], layout.markers, "")
    for pair in headers.pairs(table.keys, [layout.markers]):
        if {*pair[:2]} & {*roles.values()}:
            continue
        if means("partner", pair.stem) and _holds_subjects(layout, pair.first):
            raise _teams(table, [sides, pair], ranked=not layout.sided)
        if _tells_subjects_apart(table, sides, pair):
            raise InputError(
                f"The subjects are in {listed(layout.titles)}, but "
                f"{listed([table.header[at] for at in pair[:2]])} may be part of them. Give "
                f"{option(*(SIDES if layout.sided else WINNER_MARKERS[0]))} both columns of a side "
                "to rank each combination, or one to rank those alone."
            )


def _tells_subjects_apart(table: Table, sides: Pair, pair: Pair) -> bool:
    """Whether subjects meet themselves and differ there, or come in variants by that name."""
    variant = means("variant", pair.stem)
    unrelated = ("score", "wins", "side won", "side's result", "measure", "free text")
    if not variant and any(means(what, pair.stem) for what in unrelated):
        return False
    subjects = _shared_codes(table, sides)
    if subjects is None:
        return False
    alone = (subjects[0] == subjects[1]) & (subjects[0] >= 0)
    if (not variant and alone.sum() < 2) or (details := _shared_codes(table, pair)) is None:
        return False
    if alone.any() and (details[0] != details[1])[alone].mean() > 0.9:
        return True
    combinations = pd.unique((subjects * (details.max() + 2) + details).ravel())
    return variant and len(combinations) > len(pd.unique(subjects.ravel()))


def _shared_codes(table: Table, pair: Pair) -> np.ndarray | None:
    columns = [table.flat(at) for at in pair[:2]]
    encoded = [column.encoded() for column in columns if column is not None]
    if len(encoded) < 2:
        return None
    places, _ = pd.factorize(np.concatenate([values.astype(object) for _, values in encoded]))
    lookups = np.split(places, [len(encoded[0][1])])
    return np.stack([np.append(lookups[at], -1)[codes] for at, (codes, _) in enumerate(encoded)])
