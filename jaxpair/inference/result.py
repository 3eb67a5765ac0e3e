"""Fit: the estimate, and everything that can be asked of it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxpair.data.comparisons import Comparisons
from jaxpair.errors import InputError, require_choice, require_integer, require_level
from jaxpair.inference import predicting, ranks, saving
from jaxpair.inference.errors import contrasts
from jaxpair.inference.errors.diagonal import Diagonal
from jaxpair.inference.errors.exact import MOST_SUBJECTS_FOR_AUTO, Sandwich
from jaxpair.inference.readout import centred, zero_at
from jaxpair.inference.solved import Solved
from jaxpair.links.link import Link
from jaxpair.shortcuts import shortcut
from jaxpair.storage import PathLike
from jaxpair.text import Summarised, counted, listed, quoted, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxpair.inference.diagnostics.checks import Diagnostics
    from jaxpair.inference.resampling.bootstrap import Bootstrap

SCALES = ("link", "elo")
ELO_ORIGIN, ELO_PER_LOGIT = 1000.0, 400 / math.log(10)


class Fit(Summarised):
    """What `jaxpair.fit` and `jaxpair.load` return. Errors are computed when first asked for."""

    def __init__(self, solved: Solved, anchor: int | None, se: str, notes: tuple[str, ...]) -> None:
        self._solved, self._graph = solved, solved.graph
        self._anchor, self._se_asked = anchor, se
        self._zero = zero_at(anchor, solved.graph.subjects)
        self._merits = centred(solved.merits, self._zero)
        self._subjects = self._graph.names.rename("subject")
        large = self._graph.subjects > MOST_SUBJECTS_FOR_AUTO

        self.games: Comparisons = self._graph.games
        self.link: Link = solved.link
        self.method: str = solved.method
        self.iterations: int = solved.iterations
        self.reference: Any = None if anchor is None else self._subjects[[anchor]].tolist()[0]
        self.se_kind: str = ("diagonal" if large else "sandwich") if se == "auto" else se
        self.left_out: pd.DataFrame = self._graph.left_out.copy()
        self.notes: tuple[str, ...] = notes

        self._exact = Sandwich(solved, se if se in ("robust", "cluster") else "sandwich")
        self._errors = Diagonal(solved) if self.se_kind == "diagonal" else self._exact
        self._contrast_errors = self._errors if se == "diagonal" else self._exact

    @property
    def merits(self) -> pd.Series:
        """By subject, on the link's scale; higher is better."""
        return pd.Series(self._merits, self._subjects, name="merit", copy=True)

    @property
    def se(self) -> pd.Series:
        """Standard errors of `merits`: against the reference, or against the mean."""
        return pd.Series(np.sqrt(self._variances), self._subjects, name="se")

    @cached_property
    def _variances(self) -> np.ndarray:
        return self._errors.variances(self._solved.readout, self._zero)

    @property
    def coefficients(self) -> pd.DataFrame:
        """By term: estimate, se, low and high (95%), z and p_value. Never diagonal."""
        index = pd.Index(self._graph.terms, name="term")
        return pd.DataFrame(self._terms, index, contrasts.Contrast._fields, dtype=float)

    @cached_property
    def _terms(self) -> list[contrasts.Contrast]:
        picks = self._solved.layout.picks("terms")
        return [
            contrasts.contrast_of(value, self._exact.contrast_covariance([pick]).item(), 0.95)
            for value, pick in zip(self._solved.coefficients, picks, strict=True)
        ]

    def covariance(self) -> pd.DataFrame:
        """The dense covariance of `merits`."""
        return pd.DataFrame(
            self._errors.covariance(self._solved.readout, self._zero),
            self._subjects,
            self._subjects,
        )

    def table(self, level: float = 0.95, *, scale: str = "link") -> pd.DataFrame:
        """Best first: subject, rank, merit, se, low, high, wins, games.

        `scale="elo"` shows a logit fit as 1000 + 400 / ln 10 points a logit.
        """
        origin, factor = self._scaling(scale)
        z = contrasts.critical_value(level)
        merit, se = origin + factor * self._merits, factor * np.sqrt(self._variances)
        wins, games = self._graph.records
        return self._best_first(
            merit=merit, se=se, low=merit - z * se, high=merit + z * se, wins=wins, games=games
        )

    def rank_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Best first: subject, rank, best, worst. All intervals hold at once, at `level`."""
        require_level(level)
        best, worst = ranks.rank_bounds(self._merits, self._errors, level)
        return self._best_first(best=best, worst=worst)

    def compare(self, a: Any, b: Any, level: float = 0.95) -> contrasts.Contrast:
        """The merit of `a` minus that of `b`. Exact at any size, unless se="diagonal"."""
        first, second = self._pair(a, b)
        contrast = self._solved.readout.gap(first, second)
        variance = self._contrast_errors.contrast_covariance([contrast]).item()
        return contrasts.contrast_of(self._merits[first] - self._merits[second], variance, level)

    def test_equal(self, subjects: Sequence[Any]) -> contrasts.WaldTest:
        """The Wald test that all of `subjects` have the same merit."""
        chosen = self._graph.positions([subjects] if isinstance(subjects, str) else list(subjects))
        if len(set(chosen)) < max(2, len(chosen)):
            raise InputError("test_equal takes a list of two or more different subjects.")
        self._warn_if_unlinked(*np.broadcast_arrays(chosen[0], chosen))
        vectors = [self._solved.readout.gap(other, chosen[0]) for other in chosen[1:]]
        differences = self._merits[chosen[1:]] - self._merits[chosen[0]]
        return contrasts.wald_test(differences, self._contrast_errors.contrast_covariance(vectors))

    def predict(
        self, a: Any, b: Any, *, home: Any = False, covariates: Mapping[str, Any] | None = None
    ) -> Any:
        """P(a beats b), for names or arrays of names. A tie counts as half, unless dropped.

        `home=True` puts `a` at home; the default is a neutral site. Covariates not given are 0.
        """
        sides = [self._positions_of(a), self._positions_of(b)]
        shift = self._term_shift({**({"home": home} if np.any(home) else {}), **(covariates or {})})
        try:
            first, second, shift = np.broadcast_arrays(*sides, shift)
        except ValueError as error:
            raise InputError("predict takes single values, or arrays of one length.") from error
        self._warn_if_unlinked(first, second)
        chance = predicting.chances(
            self.link, np.asarray(self._merits[first] - self._merits[second] + shift)
        )
        return chance if chance.ndim else float(chance)

    def influence(self, a: Any, b: Any, top: int | None = None) -> pd.DataFrame:
        """The rows of `games` by how much they move the merit of `a` minus that of `b`.

        To first order, removing a row changes that gap by −`influence`, and turning one of its
        first side's losses into a win changes it by `per_win`.
        """
        from jaxpair.inference.influence import influence

        if top is not None:
            require_integer("top", top, 1)
        return influence(self._solved, *self._pair(a, b), top)

    def bootstrap(self, replicates: int = 1000, seed: int = 0) -> Bootstrap:
        """Refit resamples of the games; of whole clusters, if se="cluster"."""
        from jaxpair.inference.resampling.bootstrap import bootstrap

        clustered = self.se_kind == "cluster"
        return bootstrap(self._solved, self.merits, self._zero, clustered, replicates, seed)

    def diagnostics(self) -> Diagnostics:
        """Measures of how far to trust this fit, each with what it means."""
        from jaxpair.inference.diagnostics.checks import diagnose

        return diagnose(self._solved, self._anchor or 0)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Merits with intervals; see `jaxpair.plots.merits`."""
        return shortcut("Fit.plot")(self, ax=ax, **options)

    def report(self, path: PathLike, **options: Any) -> None:
        """Write one self-contained HTML page. Takes `title`, `level` and `scale`."""
        shortcut("Fit.report")(self, path, **options)

    def save(self, path: PathLike) -> None:
        """Write the fit and its data to one file, for `jaxpair.load`."""
        saving.save(saving.Stored(self._solved, self._anchor, self._se_asked, self.notes), path)

    def describe(self, scale: str = "link") -> list[str]:
        """Lines that say what was fitted, and how to read its table."""
        self._scaling(scale)
        graph, prior = self._graph, self._solved.options.prior
        games = counted(round(graph.records[1].sum() / 2, 6), "comparison")
        method = "moment estimate" if self.method == "moment" else "maximum likelihood"
        zero = "the mean" if self._anchor is None else quoted(self.reference)
        units = (
            f"Elo scale, {zero} at 1000"
            if scale == "elo"
            else f"{self.link.name} scale, {zero} at 0"
        )
        information = self.method == "mle" and self.se_kind == "sandwich"
        return [
            f"{counted(graph.subjects, 'subject')}, {games}; {self.link!r} link, {method}"
            + (f", prior {prior:g}" if prior else ""),
            f"Merits on the {units}; higher is better",
            f"Standard errors: {'expected information' if information else self.se_kind}",
        ]

    def _summary(self) -> tuple[list[str], pd.DataFrame]:
        # A summary must appear at once, and exact errors take seconds for thousands of subjects.
        quick = self._graph.subjects <= 1000 or "_variances" in vars(self)
        table = self.table() if quick else self._best_first(merit=self._merits)
        terms = zip(self._graph.terms, self._solved.coefficients, strict=True)
        lines = [*self.describe(), *(f"{name}: {value:.4g}" for name, value in terms), *self.notes]
        if len(table) > 10:
            lines.append(f"Top 10 of {len(table):,}; table() has them all")
        return lines, table.head(10)

    def _scaling(self, scale: str) -> tuple[float, float]:
        require_choice("scale", scale, SCALES)
        if scale == "link":
            return 0.0, 1.0
        if self.link.name != "logit":
            raise InputError(
                f"Elo points are log odds, and this fit uses the link {self.link!r}. Fit with "
                "link='logit' (--link logit), or keep the link's own scale."
            )
        return ELO_ORIGIN, ELO_PER_LOGIT

    def _best_first(self, **columns: np.ndarray) -> pd.DataFrame:
        table = pd.DataFrame(
            {"subject": self._subjects, "rank": ranks.ranks_of(self._merits), **columns}
        )
        return table.sort_values("rank", kind="stable", ignore_index=True)

    def _pair(self, a: Any, b: Any) -> tuple[int, int]:
        first, second = self._graph.position(a), self._graph.position(b)
        self._warn_if_unlinked(np.array(first), np.array(second))
        return first, second

    def _positions_of(self, subjects: Any) -> np.ndarray:
        single = pd.api.types.is_hashable(subjects) and subjects in self._subjects
        if single or np.ndim(subjects) == 0:
            return np.array(self._graph.position(subjects))
        names = np.asarray(subjects, dtype=None if hasattr(subjects, "dtype") else object)
        return self._graph.positions(names.ravel()).reshape(names.shape)

    def _term_shift(self, given: Mapping[str, Any]) -> np.ndarray:
        fitted = dict(zip(self._graph.terms, self._solved.coefficients, strict=True))
        shift = np.zeros(())
        for name, values in given.items():
            if name not in fitted:
                raise InputError(
                    f"This fit has no term {quoted(name)} (it has "
                    f"{listed(list(fitted)) or 'none'}). "
                    "Leave it out, or fit again with it."
                )
            try:
                shift = shift + fitted[name] * np.asarray_chkfinite(values, float)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"Give {quoted(name)} one finite number, or one a pair."
                ) from error
        return shift

    def _warn_if_unlinked(self, first: np.ndarray, second: np.ndarray) -> None:
        apart = self._graph.groups[first] != self._graph.groups[second]
        if apart.any():
            a, b = self._subjects[[first[apart][0], second[apart][0]]]
            warn(
                f"No chain of games links {quoted(a)} and {quoted(b)}: their comparison rests on "
                "the prior alone."
            )
