"""For which side a column speaks. The file has to show it; otherwise there is a doubt to voice."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from jaxpair._text import printable, quoted
from jaxpair.data.notes import option
from jaxpair.io.columns import headers
from jaxpair.io.columns.layout import Layout
from jaxpair.io.columns.vocabulary import OWN_VIEW, means

_LOSING = {"lost", "loss", "lose", "loses", "loser", "losing", "worse", "worst", "rejected"}
_WINNING = {"won", "win", "wins", "winner", "winning", "better", "best", "chosen"}
_ABOUT_A_SIDE = ("side won", "side's result", "side's figure", "tally of wins", "tally of losses")
# A few rows may differ from their scores for good reason: a forfeit, or a shoot-out.
_AGREEING = 0.9


class Doubt(Enum):
    NONE = 0
    WARN = 1
    REFUSE = 2


class Direction(NamedTuple):
    turn: bool = False
    """Whether the labels speak for the second side."""
    doubt: Doubt = Doubt.NONE

    def doubted(self, doubt: Doubt) -> "Direction":
        return self if doubt.value <= self.doubt.value else self._replace(doubt=doubt)


def owner(title: str, layout: Layout) -> int | None:
    """The side, 0 or 1, for which the user or a title such as b_share says a column speaks."""
    if layout.stated_side is not None:
        return layout.stated_side
    name, markers = headers.key(title), layout.side_words()
    for side in (0, 1):
        rests = (a + b for marker in markers[side] for a, b in headers.stems(name, marker))
        if any(means(what, rest) for rest in rests for what in _ABOUT_A_SIDE):
            return side
    said = headers.words(title)
    mentions = [(side, word) for word in said for side in (0, 1) if word in markers[side]]
    if len({side for side, _ in mentions}) == 2:  # b_over_a, but not left_or_right
        return None if "or" in said or means("position of the winner", name) else mentions[0][0]
    # The 2 of judge_2 may have nothing to do with model_2.
    return next((side for side, word in mentions if len(word) > 2), None)


def names_the_loser(title: str) -> bool:
    said = {*headers.words(title)}
    glued = headers.key(title).endswith(("lost", "loss", "loser")) and not any(
        word in headers.key(title) for word in ("win", "won")
    )
    return glued or (bool(said & _LOSING) and not said & _WINNING)


def of_a_view(title: str, layout: Layout) -> Direction:
    """For labels such as W and L, or 1 and 0, which say how one side fared."""
    if (side := owner(title, layout)) is not None:
        return Direction(bool(side))
    if layout.swapped:
        own_view = layout.markers == OWN_VIEW
        return Direction(doubt=Doubt.REFUSE if layout.reordered and not own_view else Doubt.WARN)
    hinted = bool({*headers.words(title)} & layout.side_words()[1])
    reordered = layout.reordered and layout.markers != OWN_VIEW and _order_counts(layout)
    return Direction(doubt=Doubt.WARN if hinted or reordered else Doubt.NONE)


def of_a_position(title: str, layout: Layout) -> Direction:
    """For labels such as 1 and 2, which count the sides: in the file's order, or the usual one."""
    if layout.stated_side is not None:
        return Direction(bool(layout.stated_side))
    unusual = layout.reordered != layout.swapped and _order_counts(layout)
    owned = owner(title, layout) == (not layout.swapped)
    return Direction(layout.swapped, Doubt.WARN if unusual or owned else Doubt.NONE)


def of_a_scoreline(title: str, layout: Layout, *, chess_like: bool) -> Direction:
    """A scoreline follows the order of the columns. Only 1-0 beside Black, White may not."""
    if (side := owner(title, layout)) is not None:
        return Direction(bool(side))
    if not layout.table.ordered and layout.markers == OWN_VIEW:
        return Direction(layout.swapped)
    if not layout.table.ordered or (chess_like and layout.family == ("white", "black")):
        return of_a_position(title, layout)
    return Direction(layout.reordered)


def _order_counts(layout: Layout) -> bool:
    return layout.table.ordered or layout.markers is not None


def agreement(leanings: np.ndarray, margins: np.ndarray | None) -> bool | None:
    """Whether scores confirm who won, or say the reverse. None if they do neither."""
    if margins is None:
        return None
    signs = np.sign(leanings) * np.sign(margins)
    same, opposite = int((signs > 0).sum()), int((signs < 0).sum())
    if not same + opposite or max(same, opposite) < _AGREEING * (same + opposite):
        return None
    return same > opposite


def two_readings(title: str, layout: Layout, turn: bool, label: str, why: str = "") -> str:
    """`label` is one that was taken to favour the side for which the column speaks."""
    taken, other = layout.titles[:: -1 if turn else 1]
    return (
        f"{quoted(title)} can be read in two ways{why}. It was read for {quoted(taken)}, so that "
        f"{label} favours that side; read for {quoted(other)}, every result is reversed. "
        f"Say which with {option('outcome_for')}, as {printable(taken)} or {printable(other)}."
    )
