"""Plots of fits, links and studies. Each takes and returns matplotlib axes."""

from jaxpair.report.model_plots import calibration, links
from jaxpair.report.study_plots import coverage, qq
from jaxpair.report.subject_plots import merits, rank_intervals, win_probabilities

__all__ = [
    "calibration",
    "coverage",
    "links",
    "merits",
    "qq",
    "rank_intervals",
    "win_probabilities",
]
