"""Which column plays which role, and how the two sides are told apart."""

from dataclasses import dataclass, field

from jaxpair.io.columns import headers
from jaxpair.io.columns.vocabulary import OPPONENT_MARKERS, OWN_VIEW, Markers, means
from jaxpair.io.request import SIDES
from jaxpair.io.table import Table


@dataclass
class Layout:
    table: Table
    roles: dict[str, int]
    """Positions in the header. Winner and loser are first and second."""
    sided: bool = True
    markers: Markers | None = None
    """How the header tells the sides apart, in their usual order: home before away."""
    swapped: bool = False
    """Whether the user put the sides in the other order."""
    stated_side: int | None = None
    """0 or 1: the side for which the user says the outcome speaks."""
    for_home: bool = False
    """Whether it speaks for whichever side a column of venues or colours puts at home."""
    terms: list[int] = field(default_factory=list)
    witnesses: dict[str, int] = field(default_factory=dict)
    """Scores that do not give the results, but can confirm them."""
    outcomes: list[int] = field(default_factory=list)
    """The columns that may hold the outcome, if the user named none."""
    one_sided: bool = False
    """Whether the counts are one side's wins and losses, and so need a direction."""
    row_a_side: bool = False
    by_places: bool = False
    """Whether the scores are places, whose difference is no margin."""
    given: frozenset[str] = frozenset()
    """The roles that the user named."""

    @property
    def titles(self) -> list[str]:
        return [self.table.header[self.roles[side]] for side in SIDES]

    @property
    def family(self) -> Markers | None:
        return headers.family(self.markers)

    @property
    def reordered(self) -> bool:
        """Whether the first side's column stands after the second's."""
        one, other = (self.table.standing(self.roles[side]) for side in SIDES)
        return one > other

    def free(self, *meanings: str) -> list[int]:
        """The columns without a role that are called by one of these meanings."""
        taken = {*self.roles.values(), *self.terms, *self.witnesses.values(), *self.table.hidden}
        return [
            at
            for at, name in enumerate(self.table.keys)
            if at not in taken and any(means(meaning, name) for meaning in meanings)
        ]

    def side_words(self) -> tuple[set[str], set[str]]:
        """The words by which another header may speak of the first and of the second side."""
        known = [set(), set()] if self.markers is None else _marker_words(self.markers)
        one, other = known[::-1] if self.swapped else known
        if self.row_a_side:
            return {headers.key(self.titles[0])} | one, other
        own, others = (set(headers.words(title)) for title in self.titles)
        plain = {word for word in own ^ others if len(word) > 2 and not means("subject", word)}
        one |= (own & plain) | {headers.key(self.titles[0])}
        other |= (others & plain) | {headers.key(self.titles[1])}
        return one - other - {""}, other - one - {""}


def _marker_words(markers: Markers) -> list[set[str]]:
    if markers == OWN_VIEW:
        return [{"team", "own", "my"}, {*OPPONENT_MARKERS} - {"vs", "against"}]
    return [set(side) for side in zip(*headers.synonyms(markers), strict=True)]
