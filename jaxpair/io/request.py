"""What the user said about a table: the keywords of `read` and `from_frame`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from jaxpair._text import quoted
from jaxpair.data.notes import option
from jaxpair.exceptions import InputError, require_choice

SIDES = ("first", "second")
SCORES = ("first_score", "second_score")
COUNTS = ("first_wins", "second_wins")
# Several columns under one of these are joined into one name.
JOINED = (*SIDES, "winner", "loser", "subject", "game", "ranking")
COLUMN_KEYWORDS = (
    *(*JOINED, "outcome", *SCORES, *COUNTS, "draws", "grade", "score", "place", "sides"),
    *("weight", "neutral", "venue", "cluster", "time"),
)
_ANSWERS = {"yes": True, "true": True, "no": False, "false": False}


@dataclass(frozen=True)
class Request:
    named: dict[str, list[Any]] = field(default_factory=dict)
    """The names of the columns given for each of COLUMN_KEYWORDS."""
    covariates: list[Any] = field(default_factory=list)
    coding: Any = None
    outcome_for: Any = None
    level_scores: str | None = None
    mirrored: bool | None = None
    date_order: str | None = None
    ranked: Any = None
    unlisted: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Request:
        """From keywords, of which those that are None were not given."""
        given = {keyword: value for keyword, value in given.items() if value is not None}
        if isinstance(given.get("covariates"), Mapping | pd.DataFrame):
            raise InputError(
                f"With a table, {option('covariates')} takes the names of its columns."
            )
        if "level_scores" in given:
            require_choice(option("level_scores"), given["level_scores"], ("draw", "win"))
        if "date_order" in given and "time" not in given:
            raise InputError(
                f"{option('date_order')} explains dates. Name them with {option('time')}."
            )
        plain = ("coding", "outcome_for", "level_scores", "date_order", "ranked", "unlisted")
        return cls(
            {role: _names(given[role]) for role in COLUMN_KEYWORDS if role in given},
            _names(given.get("covariates", [])),
            mirrored=_answer(given.get("mirrored")),
            **{keyword: given.get(keyword) for keyword in plain},
        )

    def given(self) -> list[str]:
        """The keywords that were given."""
        others = (name for name, value in vars(self).items() if value is not None)
        unset = ("named", *["covariates"] * (not self.covariates))
        return [*self.named, *(name for name in others if name not in unset)]

    def columns(self) -> list[Any]:
        return [name for names in self.named.values() for name in names]


def _names(value: Any) -> list[Any]:
    return list(value) if pd.api.types.is_list_like(value) else [value]


def _answer(value: Any) -> bool | None:
    if value is not None and str(value).lower() not in _ANSWERS:
        raise InputError(f"{option('mirrored')} takes yes or no, not {quoted(value)}.")
    return None if value is None else _ANSWERS[str(value).lower()]
