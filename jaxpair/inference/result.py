"""Fit: the estimate, and everything that can be asked of it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxpair.data.rankings import Rankings
from jaxpair.errors import InputError, require_choice, require_integer, require_level
from jaxpair.inference import describing, predicting, ranks, saving
from jaxpair.inference.errors import contrasts
from jaxpair.inference.errors.diagonal import Diagonal
from jaxpair.inference.errors.exact import MOST_SUBJECTS_FOR_AUTO, Sandwich
from jaxpair.inference.readout import centred, zero_at
from jaxpair.inference.solved import Solved
from jaxpair.links.families import LOGIT
from jaxpair.links.link import Link, sealed
from jaxpair.shortcuts import shortcut
from jaxpair.storage import PathLike
from jaxpair.text import Summarised

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxpair.inference.diagnostics.checks import Diagnostics
    from jaxpair.inference.resampling.bootstrap import Bootstrap

SCALES = ("link", "elo")
ELO_ORIGIN, ELO_PER_LOGIT = 1000.0, 400 / math.log(10)


class Fit(Summarised):
    """What `jaxpair.fit` and `jaxpair.load` return. Errors are computed when first asked for."""

    def __init__(
        self,
        solved: Solved,
        anchor: int | None,
        se: str,
        notes: tuple[str, ...],
        format1_errors: bool = False,
    ) -> None:
        self._solved, self._graph = solved, solved.graph
        self._stored = saving.Stored(solved, anchor, se, notes, format1_errors)
        self._zero = solved.zero if anchor is None else zero_at(anchor, solved.graph.subjects)
        self._merits = centred(solved.merits, self._zero)
        self._subjects = self._graph.names.rename("subject")
        large = self._graph.subjects > MOST_SUBJECTS_FOR_AUTO

        self.games: Any = self._graph.games
        """The Comparisons or Rankings that were fitted."""
        self.link: Link = sealed(solved.link)
        self.method: str = solved.method
        self.iterations: int = solved.iterations
        self.reference: Any = None if anchor is None else self._subjects[[anchor]].tolist()[0]
        self.se_kind: str = ("diagonal" if large else "sandwich") if se == "auto" else se
        self.notes: tuple[str, ...] = notes
        self.prior_sd: float | None = solved.prior_sd
        """The standard deviation of a normal prior, as given or as estimated."""
        self.drift: float | None = solved.drift
        """The variance of a merit's step from one period to the next."""
        self.interval_kind: str = "confidence" if self.prior_sd is None else "credible"

        self._exact = Sandwich(solved, se if se in ("robust", "cluster") else "sandwich")
        self._errors = Diagonal(solved) if self.se_kind == "diagonal" else self._exact
        self._contrast_errors = self._errors if se == "diagonal" else self._exact

    @cached_property
    def left_out(self) -> pd.DataFrame:
        """Each subject that was not ranked, with the reason."""
        return self._graph.left_out.copy()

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
        """By term and feature: estimate, se, low and high (95%), z and p_value. Never diagonal."""
        index = pd.Index(self._solved.coefficient_names, name="term", tupleize_cols=False)
        return pd.DataFrame(self._coefficients, index, contrasts.Contrast._fields, dtype=float)

    @cached_property
    def _coefficients(self) -> list[contrasts.Contrast]:
        return self._estimates_of(self._solved.coefficient_picks)

    @property
    def thresholds(self) -> pd.DataFrame:
        """By grade, lowest first: the gap that makes it, or a higher one, as likely as not.

        With estimate, se, low and high (95%). Empty unless draws or grades are modelled.
        """
        index = pd.Index(getattr(self._graph, "sizes", []), name="grade", dtype=int)
        table = pd.DataFrame(self._thresholds, index, contrasts.Contrast._fields, dtype=float)
        return table[["estimate", "se", "low", "high"]]

    @cached_property
    def _thresholds(self) -> list[contrasts.Contrast]:
        return self._estimates_of(self._solved.threshold_picks)

    def _estimates_of(self, picks: np.ndarray) -> list[contrasts.Contrast]:
        return [
            contrasts.contrast_of(value, self._exact.contrast_covariance([pick]).item(), 0.95)
            for value, pick in zip(picks @ self._solved.parameters, picks, strict=True)
        ]

    def history(self, level: float = 0.95, *, idle: bool | None = None) -> pd.DataFrame:
        """Merits over time, uncentred: subject, period, merit, se, low, high.

        Each subject's rows run from its first game to the last period. `idle` says whether they
        include periods in which it did not play; by default they do, up to 100,000 rows.
        """
        from jaxpair.inference.history import history

        if self.drift is None:
            raise InputError(
                "This fit holds merits constant. For merits over time, name the column of dates "
                "with time= (--time) when reading the results."
            )
        return history(self._solved, lambda: self._over_time, contrasts.critical_value(level), idle)

    @cached_property
    def _over_time(self) -> tuple[np.ndarray, np.ndarray]:
        return self._exact.over_time()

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

    def rank_intervals(self, level: float = 0.95, *, joint: bool = True) -> pd.DataFrame:
        """Best first: subject, rank, best, worst.

        All intervals hold at once, at `level`. With `joint=False`, each holds on its own.
        """
        require_level(level)
        best, worst = ranks.rank_bounds(self._merits, self._errors, level, joint)
        return self._best_first(best=best, worst=worst)

    def rank_chances(self, top: int = 3) -> pd.DataFrame:
        """Best first: subject, its chances of being `best` and among the `top`, and mean_rank."""
        require_integer("top", top, 1)
        chances = ranks.rank_chances(self._merits, self._errors, top)
        return self._best_first(**chances).drop(columns="rank")

    @property
    def quasi_se(self) -> pd.Series:
        """Errors that belong to no reference: that of any gap is about the hypotenuse of two."""
        from jaxpair.inference.errors.quasi import quasi_variances

        of_gaps = ranks.difference_errors(self.covariance().to_numpy()) ** 2
        variances = quasi_variances(of_gaps, np.arange(len(of_gaps)))
        return pd.Series(np.sqrt(variances), self._subjects, name="quasi_se")

    def compare(self, a: Any, b: Any, level: float = 0.95) -> contrasts.Contrast:
        """The merit of `a` minus that of `b`. Exact at any size, unless se="diagonal"."""
        first, second = self._pair(a, b)
        solved, newcomers = self._solved, sum(at >= len(self._merits) for at in {first, second})
        variance = self._contrast_errors.contrast_covariance(
            [solved.known_readout.gap(first, second)]
        )
        # Somebody who never played has a residual of which only the spread is known.
        unseen = newcomers * (first != second) * (self.prior_sd or 0) ** 2
        gap = solved.known_merits[first] - solved.known_merits[second]
        return contrasts.contrast_of(gap, variance.item() + unseen, level)

    def test_equal(self, subjects: Sequence[Any]) -> contrasts.WaldTest:
        """The Wald test that all of `subjects` have the same merit."""
        chosen = self._graph.positions([subjects] if isinstance(subjects, str) else list(subjects))
        if len(set(chosen)) < max(2, len(chosen)):
            raise InputError("test_equal takes a list of two or more different subjects.")
        predicting.warn_if_unlinked(self._solved, *np.broadcast_arrays(chosen[0], chosen))
        vectors = [self._solved.readout.gap(other, chosen[0]) for other in chosen[1:]]
        differences = self._merits[chosen[1:]] - self._merits[chosen[0]]
        return contrasts.wald_test(differences, self._contrast_errors.contrast_covariance(vectors))

    def predict(
        self, a: Any, b: Any, *, home: Any = False, covariates: Mapping[str, Any] | None = None
    ) -> Any:
        """P(a beats b), for names or arrays of names. A tie counts as half, unless dropped.

        `home=True` puts `a` at home; the default is a neutral site. Covariates not given are 0.
        """
        gap = predicting.gaps_between(self._solved, a, b, home, covariates)
        chance = predicting.expected_scores(self._solved, gap)
        return chance if chance.ndim else float(chance)

    def chances(
        self, a: Any, b: Any, *, home: Any = False, covariates: Mapping[str, Any] | None = None
    ) -> Any:
        """The chances of win, draw and loss for `a`; with grades, of each from the lowest.

        A Series for two names, and a DataFrame with a row a pair for arrays. See `predict`.
        """
        gap = predicting.gaps_between(self._solved, a, b, home, covariates)
        table = predicting.chances_by_result(self._solved, gap)
        return table if gap.ndim else table.iloc[0].rename("chance")

    def next_pairs(
        self, count: int = 10, *, goal: str = "ranking", newcomers: Sequence[Any] = ()
    ) -> pd.DataFrame:
        """The games that would teach most about the "ranking", or about who is "best".

        A varied batch, in order: first, second, gain. `newcomers` have not played yet.
        """
        from jaxpair.inference.next_pairs import next_pairs

        return next_pairs(self._solved, count, goal, newcomers)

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

        return diagnose(self._solved, self._stored.anchor or 0)

    def judges(self) -> pd.DataFrame:
        """How well each cluster agrees with the rest: cluster, games, agreement, z, flagged."""
        from jaxpair.inference.diagnostics.judges import judges

        return judges(self._solved)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Merits with intervals; see `jaxpair.plots.merits`."""
        return shortcut("Fit.plot")(self, ax=ax, **options)

    def report(self, path: PathLike, **options: Any) -> None:
        """Write one self-contained HTML page. Takes `title`, `level` and `scale`."""
        shortcut("Fit.report")(self, path, **options)

    def save(self, path: PathLike) -> None:
        """Write the fit and its data to one file, for `jaxpair.load`."""
        saving.save(self._stored, path)

    def describe(self, scale: str = "link") -> list[str]:
        """Lines that say what was fitted, and how to read its table."""
        self._scaling(scale)
        kind = self.se_kind
        if kind == "sandwich" and self.method == "mle":
            kind = "observed" if isinstance(self.games, Rankings) else "expected"
            kind = (
                f"{kind} information" if self.prior_sd is None else "posterior standard deviations"
            )
        return [
            *describing.model_lines(self._solved),
            describing.scale_line(self._solved, scale, self.reference),
            f"Standard errors: {kind}",
        ]

    def _summary(self) -> tuple[list[str], pd.DataFrame]:
        # A summary must appear at once, and exact errors take seconds for thousands of subjects.
        quick = self._graph.subjects <= 1000 or "_variances" in vars(self)
        table = self.table() if quick else self._best_first(merit=self._merits)
        solved = self._solved
        terms = zip(
            solved.coefficient_names, solved.coefficient_picks @ solved.parameters, strict=True
        )
        heading = self.describe()
        heading[-1] += "; low and high bound a 95% credible interval" * (self.prior_sd is not None)
        lines = [*heading, *(f"{name}: {value:.4g}" for name, value in terms), *self.notes]
        if len(table) > 10:
            lines.append(f"Top 10 of {len(table):,}; table() has them all")
        return lines, table.head(10)

    def _scaling(self, scale: str) -> tuple[float, float]:
        require_choice("scale", scale, SCALES)
        if scale == "link":
            return 0.0, 1.0
        if self._solved.link.spelling != LOGIT.spelling:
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
        first, second = self._solved.known.position(a), self._solved.known.position(b)
        predicting.warn_if_unlinked(self._solved, np.array(first), np.array(second))
        return first, second
