"""Files that release 0.2.0 wrote give the numbers that it gave."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxpair as jp

pytestmark = pytest.mark.slow
FIXTURES = Path(__file__).parent / "fixtures"
RELEASED = json.loads((FIXTURES / "format2.json").read_text())


@pytest.mark.parametrize("name", ["grades", "drift", "rankings", "features"])
def test_a_saved_fit_opens_whole(name):
    fit = jp.load(FIXTURES / f"format2_{name}.npz")
    tables = fit.table(), fit.coefficients, fit.thresholds
    for table, released in zip(tables, RELEASED[name], strict=True):
        found = table.select_dtypes("number").values.ravel()
        np.testing.assert_allclose(found, np.ravel(released), rtol=1e-7, atol=1e-9)


def test_a_checkpoint_resumes_with_the_same_replicates(tmp_path):
    path = shutil.copy(FIXTURES / "format2_checkpoint.npz", tmp_path)
    study = jp.RoundRobin(6), np.linspace(0, 1, 6)
    resumed = jp.simulate(*study, thresholds=[0.4], home=0.2, replicates=30, checkpoint=path)
    np.testing.assert_array_equal(resumed.errors[:20], RELEASED["study"][:20])
    np.testing.assert_allclose(resumed.errors, RELEASED["study"], atol=1e-4)
