"""Plots of fits, links and studies. Each takes and returns matplotlib axes."""

from jaxpair.report.history_plot import history
from jaxpair.report.model_plots import calibration, chances, links
from jaxpair.report.plan_plots import power
from jaxpair.report.study_plots import coverage, qq
from jaxpair.report.subject_plots import merits, rank_intervals, win_probabilities
from jaxpair.report.sweep_plots import sweep
from jaxpair.report.term_plots import coefficients, features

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
