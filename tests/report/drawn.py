"""Reading back what a plot drew."""

from itertools import pairwise

import numpy as np


def ends(collection, coordinate=0):
    return np.array(collection.get_segments())[:, :, coordinate]


def assert_legible(ax):
    ax.figure.draw_without_rendering()
    drawn, paper = ax.figure.get_tightbbox(), ax.figure.bbox_inches
    assert (drawn.min >= paper.min).all() and (drawn.max <= paper.max).all()
    assert ax.get_xlabel() and ax.get_ylabel()
    for labels in (ax.get_xticklabels(), ax.get_yticklabels(), ax.texts):
        boxes = [label.get_window_extent() for label in labels]
        assert not any(one.overlaps(other) for one, other in pairwise(boxes))
