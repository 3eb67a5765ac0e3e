import pickle

import numpy as np
import pandas as pd
import pytest
from studies import stored

import jaxpair as jp
from jaxpair.simulation.scheduling.engine import Engine


def cell(n, p):
    return {"design": jp.ErdosRenyi(p), "merits": np.linspace(0, 0.5, n)}


def grid(n=(25, 27), p=(0.45, 0.5), **options):
    return jp.sweep(cell, n=n, p=p, **{"replicates": 40} | options)


def test_a_cell_is_the_study_that_simulate_gives(compilations):
    alone = jp.simulate(**cell(27, 0.45), replicates=40, seed=3)
    compilations.clear()
    swept = grid(n=np.array([25, 27]), seed=3)
    assert not compilations
    np.testing.assert_array_equal(swept.study(n=27, p=0.45).z, alone.z)
    table = swept.summary()
    assert table[["n", "p"]].to_numpy().tolist() == [[25, 0.45], [25, 0.5], [27, 0.45], [27, 0.5]]
    assert table.loc[2, "rmse"] == alone.summary().loc[0, "rmse"]
    assert table.loc[2, "failure_rate"] == alone.failure_rate
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(swept)).summary(), table)
    with pytest.raises(jp.InputError, match="2 cells have"):
        swept.study(n=25)


def test_a_grid_grows_without_repeating_or_losing_work(tmp_path, monkeypatch):
    path, run, started = tmp_path / "sweep", Engine.run, []
    grid(checkpoint=path)
    monkeypatch.setattr(Engine, "run", lambda self, n: started.extend(n) or run(self, n))
    grown = grid(n=[27], p=[0.5, 0.4], replicates=60, checkpoint=path)
    assert sorted(started) == sorted([*range(40, 60), *range(60)])
    assert stored(path) == 3 * 40 + 2 * 60
    pd.testing.assert_frame_equal(grown.summary(), grid([27], [0.5, 0.4], replicates=60).summary())

    before = path.read_bytes()
    others = {
        r"other settings \(seed\) at n=25, p=0.45": lambda: grid(seed=1, checkpoint=path),
        "from a sweep": lambda: jp.simulate(**cell(25, 0.5), checkpoint=path),
        "other axes": lambda: jp.sweep(lambda n: cell(n, 0.5), n=[25], checkpoint=path),
    }
    for complaint, call in others.items():
        with pytest.raises(jp.InputError, match=complaint):
            call()
    assert path.read_bytes() == before


def test_values_can_be_named_and_cells_left_out():
    designs = {"sparse": jp.ErdosRenyi(0.01), "dense": jp.ErdosRenyi(0.5)}

    def chosen(design, replicates):
        skipped = replicates == 9 and design is designs["dense"]
        return None if skipped else {"design": design, "replicates": replicates}

    with pytest.warns(jp.JaxpairWarning, match="At design=sparse, replicates=9 and 1 more") as said:
        swept = jp.sweep(chosen, design=designs, replicates=[9, 20], merits=np.zeros(25))
    table = swept.summary()
    assert len(said) == 1 and table["design"].tolist() == ["sparse", "sparse", "dense"]
    assert table["replicates"].tolist() == [9, 20, 20] and table["coverage"].count() == 1


def test_one_bar_covers_the_grid(capsys):
    grid(progress=True)
    assert capsys.readouterr().err.count(" 0/160") == 1


@pytest.mark.parametrize(
    ("function", "keywords", "complaint"),
    [
        (cell, {"n": [5]}, "missing a required argument: 'p'"),
        (cell, {"n": [5], "p": []}, "one or more values"),
        (cell, {"n": [5, 5], "p": 0.5}, "each different"),
        (cell, {"n": 5, "p": 0.5, "q": [1]}, "'q' is not a parameter"),
        (cell, {"n": [5, 1], "p": 0.5}, "At n=1, p=0.5: merits must"),
        (lambda n: [n], {"n": [5]}, "dict with design and merits"),
        (lambda n: cell(n, 1) | {"checkpoint": "x"}, {"n": [5]}, "go to sweep"),
        (lambda bias: cell(5, 1), {"bias": [5]}, "Rename"),
        (lambda: cell(5, 1), {}, "needs an axis"),
    ],
)
def test_bad_grids(function, keywords, complaint):
    with pytest.raises(jp.InputError, match=complaint):
        jp.sweep(function, **keywords)
