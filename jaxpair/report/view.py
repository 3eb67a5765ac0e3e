"""A Fit as the plots and the page see it: its private members, and phrases that describe it."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxpair._text import printable
from jaxpair.data.rankings import Rankings
from jaxpair.diagnostics.calibration import Shares, calibration_table, shares_by_gap
from jaxpair.estimation.result import Fit
from jaxpair.exceptions import InputError
from jaxpair.links.link import Link
from jaxpair.uncertainty.contrasts import critical_value

_ZEROS = {"mean": "the mean", "games": "the mean over games", "none": "the model's own zero"}


class FitView:
    """The one place where the plots and the page reach past a Fit's public members."""

    def __init__(self, fit: Fit) -> None:
        if not isinstance(fit, Fit):
            raise InputError(
                f"This shows a Fit, not {type(fit).__name__}. Pass what jaxpair.fit returns."
            )
        self._fit = fit
        self._solved = fit._solved
        self._uncertainty = fit._uncertainty

    @property
    def link(self) -> Link:
        """As compiled code takes it."""
        return self._solved.link

    @property
    def zero(self) -> str:
        """What is put at 0, unless a reference is."""
        return _ZEROS[self._solved.options.centre or "mean"]

    @property
    def period(self) -> str | None:
        return self._solved.options.period

    @property
    def groups(self) -> np.ndarray:
        """A label shared by subjects that games or features link."""
        groups = self._solved.design.groups
        return groups if self._solved.features is None else np.zeros_like(groups)

    @property
    def features(self) -> list[Hashable]:
        """The names of the last coefficients."""
        return [] if self._solved.features is None else self._solved.features.names

    def position(self, subject: Hashable) -> int:
        """Or an error that suggests a name."""
        return self._solved.design.position(subject)

    def scaling(self, scale: str) -> tuple[float, float]:
        """The origin and the unit of merits on this scale."""
        return self._fit._scaling(scale)

    def coefficients(self, level: float) -> pd.DataFrame:
        return self._uncertainty.coefficients(level)

    def thresholds(self, level: float) -> pd.DataFrame:
        return self._uncertainty.thresholds(level)

    def feature_sds(self) -> pd.Series:
        """Their standard deviations among the ranked."""
        features = self._solved.features
        return pd.Series([] if features is None else features.centred.std(axis=0), self.features)

    def explained(self) -> pd.Series | None:
        """The merits less their residuals, if they have features and residuals."""
        if not self.features or self._fit.prior_sd is None:
            return None
        return self._fit.merits - self._solved.parameters[self._solved.layout["ranked"]]

    def idle_since(self, subject: Hashable) -> str | None:
        """With merits over time, the period of its last game, unless that is the latest."""
        if self._fit.drift is None:
            return None
        graph = self._solved.pairings
        timeline = graph.timeline
        played = np.r_[graph.observed[:2]]
        assert timeline is not None
        when = timeline.when[played[timeline.subject[played] == self.position(subject)]]
        if not len(when) or when.max() == timeline.when.max():
            return None
        return timeline.name_of(when.max())

    def own_variances(self) -> np.ndarray:
        """By subject, such that the variance of a gap is about the sum of two."""
        if self._fit.se_kind == "diagonal":
            return self._uncertainty.errors.own
        # Against a reference, both variances would hold the reference's own.
        return self._uncertainty.centred_variances

    def critical_values(self, level: float) -> np.ndarray:
        """By subject. They differ under clusters, where the greater of two serves for their gap."""
        degrees = self._uncertainty.centred_degrees
        return np.broadcast_to(critical_value(level, degrees), degrees.shape)

    def calibration(self) -> pd.DataFrame:
        return calibration_table(self._solved)

    def shares(self) -> Shares:
        return shares_by_gap(self._solved)


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def scale_name(fit: Fit, scale: str) -> str:
    return "Elo scale" if scale == "elo" else f"{printable(fit.link.name)} scale"


def interval_name(fit: Fit, level: float) -> str:
    kind = "credible interval" if fit.interval_kind == "credible" else "interval"
    return f"{percent(level)} {kind}"


def is_ranked(fit: Fit) -> bool:
    """Whether the results are rankings of many, and not games."""
    return isinstance(fit.games, Rankings)


def result_name(result: str | int) -> str:
    """A column of `Fit.chances`."""
    if isinstance(result, str):
        return result.capitalize()
    return f"Grade {result:+d}".replace("-", "−") if result else "Grade 0"
