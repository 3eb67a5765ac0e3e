"""What the labels in an outcome column mean. One convention must explain the whole column."""

import numpy as np

from jaxpair.data.assembly import Fields
from jaxpair.data.blockwise import look_up
from jaxpair.data.column import Column
from jaxpair.data.names import folded
from jaxpair.reading.columns.headers import key
from jaxpair.reading.columns.layout import Layout
from jaxpair.reading.outcomes.conventions import conventions
from jaxpair.reading.outcomes.distinct_labels import Labels, shares
from jaxpair.reading.outcomes.user_coding import SKIP, Coding, label_key
from jaxpair.reading.table import cell_text

UNPLAYED = (
    *("na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "*", "?", "tbd", "tba"),
    *("postponed", "cancelled", "canceled", "unplayed", "not played"),
)


def no_result(column: Column, coding: Coding, sides: list[Column]) -> np.ndarray:
    """Which rows were not played. A word such as None may also be the name of the winner."""
    words = {word for word in UNPLAYED if label_key(word) not in coding.meanings}
    unplayed, empty = column.empty(words), column.empty()
    if (unplayed != empty).any():
        for word in words:
            if (marked := column.empty([word]) & ~empty).any():
                for side in sides:
                    unplayed &= ~(marked & side.empty([word]) & ~side.empty())
    return unplayed & ~empty if "" in coding.meanings else unplayed


def skipped_by_coding(column: Column, coding: Coding) -> np.ndarray:
    if SKIP not in coding.meanings.values():
        return np.zeros(len(column), dtype=bool)
    labels = Labels(column)
    return (labels.stated(coding) == SKIP)[labels.codes]


def decode(column: Column, subjects: Fields, layout: Layout, coding: Coding) -> tuple[Fields, str]:
    """The results of each row, and in a few words how they were read."""
    labels = Labels(column, subjects["names"])
    stated = labels.stated(coding)
    if coding.decides:
        meanings = np.where(np.isnan(stated), labels.draws(), stated)
        labels.require(meanings)
        return labels.results(meanings), labels.describe(meanings)
    # Under winner_id, 1 and 2 are subjects, even where the sides are given by name.
    names_only = coding.names or key(column.name) == "winnerid"
    readings = [
        reading._replace(meanings=np.where(np.isnan(stated), reading.meanings, stated))
        for reading in (() if names_only else conventions(labels, layout, stated))
    ]
    fitting = [reading for reading in readings if not np.isnan(reading.meanings).any()]
    evident = [reading for reading in fitting if reading.evident]
    by_name = None if labels.continuous else _by_name(labels, stated, subjects, bool(fitting))
    if by_name is not None and not np.isnan(by_name).any():
        if any((reading.meanings[labels.codes] != by_name).any() for reading in evident):
            raise labels.ambiguous("the winner's name (coding 'names') or the winning side")
        return shares(by_name), "the winner's name"
    if by_name is not None and fitting and not evident:
        raise labels.unknown(np.isnan(by_name).argmax())
    if not fitting:
        misses = [np.isnan(reading.meanings)[labels.codes] for reading in readings]
        closest = min(misses, key=np.count_nonzero, default=np.ones(len(column), dtype=bool))
        if by_name is not None and np.isnan(by_name).sum() <= closest.sum():
            closest = np.isnan(by_name)
        raise labels.unknown(closest.argmax())
    best, *others = evident or fitting
    if best.doubtful or any((other.meanings != best.meanings).any() for other in others):
        raise labels.ambiguous("read in more than one way")
    return labels.results(best.meanings), labels.describe(best.meanings)


def _by_name(
    labels: Labels, stated: np.ndarray, subjects: Fields, explained: bool
) -> np.ndarray | None:
    """The meaning of each row if the labels are winners' names; None if no label is a name."""
    names = subjects["names"]
    places = names.get_indexer(labels.values)
    if (places < 0).any() and not (explained and len(names) > 10_000):
        places = np.where(places < 0, _loose_places(names.tolist(), labels.values), places)
    places[~np.isnan(stated)] = -1
    if (places < 0).all():
        return None
    otherwise = np.where(np.isnan(stated) & (places < 0), labels.draws(), stated)
    winners, meanings = (
        look_up(places.astype(np.int32), labels.codes),
        look_up(otherwise, labels.codes),
    )
    won = winners == subjects["first"]
    np.copyto(meanings, won, where=won | (winners == subjects["second"]))
    return meanings


def _loose_places(names: list[object], values: np.ndarray) -> list[int]:
    """Where each value is among the names, if just one has the same letters."""
    places: dict[str, int] = {}
    for at, name in enumerate(map(folded, names)):
        places[name] = -1 if name in places else at
    return [places.get(folded(cell_text(value)), -1) for value in values]
