"""What the tests of studies share."""

import numpy as np

import jaxpair as jp
from jaxpair.simulation.settings.cell import cell_of
from jaxpair.simulation.sweeping import DEFAULTS


def unsolved(design, merits, **options):
    """A study that can give its samples, without the cost of compiling the solver."""
    cell = cell_of(DEFAULTS | {"design": design, "merits": merits} | options)
    return jp.Study(cell, np.zeros((cell.replicates, cell.experiment.columns().size)))


def stored(path):
    """How many replicates a checkpoint holds."""
    if not path.exists():
        return 0
    with np.load(path) as arrays:
        return sum(len(arrays[name]) for name in arrays if name.startswith("records"))
