"""Notes on a table: which columns were used, and what else in it deserves a look."""

from collections.abc import Callable, Iterable, Mapping

from jaxpair._text import counted, listed, printable, quoted
from jaxpair.data.column import Column
from jaxpair.data.comparisons import Comparisons
from jaxpair.data.notes import option
from jaxpair.io.columns.layout import Layout
from jaxpair.io.columns.locating import JOINER
from jaxpair.io.columns.vocabulary import means
from jaxpair.io.request import COUNTS, SCORES, SIDES
from jaxpair.io.table import Table

_KINDS = {
    "games": "numbers of games",
    "draws": "draws",
    "game": "games",
    "neutral": "neutral sites",
    "venue": "venues",
    "time": "times",
    "weight": "weights",
    "cluster": "clusters",
}
_LOOKED_AT = 1000


def example(games: Comparisons, where: Callable[[int], str] | None) -> str:
    """One row as it was understood, by which the user can check the whole: a decisive one."""
    row = int((games.first_wins[:_LOOKED_AT] != games.second_wins[:_LOOKED_AT]).argmax())
    one, other = (printable(games.names[side[row]])[:80] for side in (games.first, games.second))
    won, lost = games.first_wins[row], games.second_wins[row]
    if won < lost:
        one, other, won, lost = other, one, lost, won
    said = f"{one} beat {other}"
    if games.tallied:
        said += f" {counted(won, 'time')}" + f" and lost {counted(lost, 'time')}" * bool(
            games.sided or lost
        )
    elif won == lost:
        said = f"{one} drew with {other}"
    elif lost:
        said += f" with a share of {won:.3g}"
    elif games.grade is not None:
        said += f" by {counted(abs(int(games.grade[row])), 'grade')}"
    place = "" if where is None else f"{where(row).partition(' of ')[0]}, "
    return f"For example: {place}{said}."


def note_findings(layout: Layout, how: str, example: str) -> None:
    table = layout.table
    title = {role: table.called(at) for role, at in layout.roles.items()}
    if layout.row_a_side:
        found = [f"a row for each side, subjects in {title['first']}"]
        if title.pop("second_score", None):
            found.append(f"scores or places in {title.pop('first_score')}")
    elif layout.sided:
        found = [f"the sides in {title['first']} and {title['second']}"]
    else:
        found = [f"winners in {title['first']}", f"losers in {title['second']}"]
    for what, roles in (
        ("scores", SCORES),
        ("wins and losses" if layout.one_sided else "counts of wins", COUNTS),
    ):
        if roles[0] in title:
            what = what if roles[1] in title else "wins"
            found.append(
                f"{what} in {' and '.join(title[role] for role in roles if role in title)}"
            )
    for role, what in (("outcome", "the outcome"), ("grade", "grades")):
        if role in title:
            found.append(f"{what} in {title[role]} ({how})")
    found += [f"{what} in {title[role]}" for role, what in _KINDS.items() if role in title]
    if layout.terms:
        found.append(f"covariates in {listed([table.header[at] for at in layout.terms])}")
    table.notes.remarks.insert(0, f"Found {', '.join(found)}. {example}")


def note_unused(layout: Layout, *, drawless: bool) -> None:
    """Columns that would change the ranking if they mean what their names suggest."""
    table = layout.table
    if len(table.header) == len(layout.roles):
        return
    if "weight" not in layout.roles:
        note_unused_weights(table, layout.free("weight", "count"))
    for at in layout.free("draws") if drawless else ():
        table.notes.cautions.append(
            f"The column {quoted(table.header[at])} is not used, and no row was read as a draw. "
            "If it marks draws, write them in the outcome column."
        )
    for at in layout.free("other draws") if "first_wins" in layout.roles else ():
        table.notes.cautions.append(
            f"The column {quoted(table.header[at])} is not used. If it counts draws, add it in."
        )
    tally = [layout.free(what)[:1] for what in ("tally of wins", "tally of losses")]
    if all(tally) and all(len(table.keys[at]) > 1 and table.holds_numbers(at) for (at,) in tally):
        counts = [table.numbers_or_nan(at) for (at,) in tally]
        if (counts[0] + counts[1] > 1).any():
            table.notes.cautions.append(
                f"The columns {listed([table.header[at] for (at,) in tally])} are not used, as if "
                f"they were a record so far. If they count this pair's games, name them with "
                f"{option(*COUNTS)}."
            )


def note_unused_weights(table: Table, positions: Iterable[int]) -> None:
    """A column called count nearly always counts rows; one called weight may be a boxer's."""
    for at in positions:
        counts = means("count", table.keys[at])
        if counts or means("weight", table.keys[at]):
            pressing = counts and bool((table.numbers_or_nan(at) > 1).any())
            (table.notes.cautions if pressing else table.notes.remarks).append(
                f"The column {quoted(table.header[at])} is not used. If it says how many times "
                f"each row counts, name it with {option('weight')}."
            )


def note_swapped_partners(layout: Layout) -> None:
    """Teams joined from two columns, whose members are not always in the same order."""
    if JOINER not in layout.titles[0]:
        return
    sides = [layout.table.column(layout.roles[side]) for side in SIDES]
    names = {str(name) for side in sides for name in side.encoded()[1]}
    turned = {name: JOINER.join(name.split(JOINER)[::-1]) for name in sorted(names)}
    for name, other in turned.items():
        if name != other and other in names and not name.replace(JOINER, "").isdecimal():
            layout.table.notes.cautions.append(
                f"{quoted(name)} and {quoted(other)} are kept as different subjects. If they are "
                "one team, list its members in one order."
            )
            return


def note_merged_spellings(table: Table, sides: Mapping[int, Column]) -> None:
    """Point out a name that was typed both with and without padding."""
    typed: dict[str, str] = {}
    merged = set()
    for at, side in sides.items():
        texts = table.column(at).encoded()[1].tolist()
        for text, name in zip(texts, side.encoded()[1], strict=True):
            # Spaces before a name are the file's style, and not a slip.
            spelling = text.lstrip(" ") if isinstance(text, str) else name
            if typed.setdefault(name, spelling) != spelling:
                merged.add(name)
    if merged:
        table.notes.cautions.append(
            "Names that differ only in padding, or in ways that do not show, were read as one: "
            f"{listed(sorted(merged))}."
        )
