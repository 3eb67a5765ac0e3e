"""Plots of fits, links and studies. Each takes and returns matplotlib axes."""

from jaxpair.report.model_plots import calibration, chances, coefficients, features, links
from jaxpair.report.study_plots import coverage, power, qq, sweep
from jaxpair.report.subject_plots import history, merits, rank_intervals, win_probabilities

__all__ = [
    "calibration",
    "chances",
    "coefficients",
    "coverage",
    "features",
    "history",
    "links",
    "merits",
    "power",
    "qq",
    "rank_intervals",
    "sweep",
    "win_probabilities",
]
