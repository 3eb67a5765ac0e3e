"""Independent references and sample data for the tests."""

import subprocess
import sys

import numpy as np
import pandas as pd
from scipy import stats

DISTRIBUTIONS = {
    "logit": stats.logistic,
    "probit": stats.norm,
    "cauchit": stats.cauchy,
    "laplace": stats.laplace,
    "t4": stats.t(4),
}


def random_results(subjects, rows, seed, ties=0.0):
    """Logistic results with a home advantage, a covariate and judges."""
    random = np.random.default_rng(seed)
    merits = random.normal(0, 0.6, subjects)
    first = random.integers(0, subjects, rows)
    second = (first + random.integers(1, subjects, rows)) % subjects
    length = random.normal(size=rows)
    chance = stats.logistic.cdf(merits[first] - merits[second] + 0.3 + 0.4 * length)
    score = np.where(random.random(rows) < ties, 0.5, random.random(rows) < chance)
    columns = {"first": first, "second": second, "outcome": score, "length": length}
    return pd.DataFrame(columns | {"judge": random.integers(0, 40, rows)})


def design_matrix(frame, subjects):
    """One column for each subject but the first."""
    return (np.eye(subjects)[frame["first"]] - np.eye(subjects)[frame["second"]])[:, 1:]


def run_python(code, **options):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=300, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def design_of(games, **options):
    """The results, made ready for a model."""
    from jaxpair.links.families import LOGIT
    from jaxpair.models.problem import Options, Problem

    return Problem.of(games, Options(**options), LOGIT).design
