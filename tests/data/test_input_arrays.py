import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse

from jaxpair import Comparisons, InputError, JaxpairWarning
from jaxpair.data import limits
from jaxpair.data.column import as_column


def sides(games):
    return list(zip(games.names[games.first], games.names[games.second], strict=True))


def test_pairs_have_sorted_names_and_constant_results():
    games = Comparisons.from_pairs(["c", "a"], ["b", "c"])
    assert games.names.tolist() == ["a", "b", "c"]
    assert sides(games) == [("c", "b"), ("a", "c")]
    assert games.first.dtype == games.second.dtype == np.int32
    assert games.first_wins.tolist() == [1, 1]
    assert games.first_wins.strides == games.second_wins.strides == (0,)
    assert not games.sided and not games.tallied


@pytest.mark.parametrize(
    ("ids", "dtype"),
    [
        ([0, 1, 2], np.int32),
        ([1, 2, 3], np.uint64),
        ([-128, 5, 127], np.int8),
        ([3, 10**12, 10**15], np.int64),
        ([10**12, 10**12 + 1, 10**12 + 2], np.int64),
        ([2**63, 2**63 + 1, 2**63 + 2], np.uint64),
    ],
)
def test_integers_stay_integers(ids, dtype):
    a, b, c = ids
    games = Comparisons.from_pairs(np.array([c, a], dtype), np.array([b, c], dtype))
    assert games.names.tolist() == ids
    assert sides(games) == [(c, b), (a, c)]


def test_an_id_in_the_last_row_of_a_long_array_is_found():
    winners, losers = np.zeros(600_001, int), np.ones(600_001, int)
    losers[-1] = 3
    games = Comparisons.from_pairs(winners, losers)
    assert games.names.tolist() == [0, 1, 3]
    np.testing.assert_array_equal(games.names[games.second], losers)


def test_names_of_any_hashable_kind():
    assert sides(Comparisons.from_pairs([1, "a"], ["a", 2])) == [(1, "a"), ("a", 2)]
    assert sides(Comparisons.from_pairs([("a", 1)], [("b", 2)])) == [(("a", 1), ("b", 2))]


def test_the_callers_arrays_are_copied():
    first, second = np.array([0, 1], np.int32), np.array([1, 0], np.int32)
    wins, flags, names = np.array([1.5, 2]), np.array([True, False]), np.array([7, 8])
    games = Comparisons.from_counts(
        first,
        second,
        wins,
        wins,
        wins,
        names=names,
        weight=wins,
        neutral=flags,
        cluster=first,
        covariates={"x": wins},
    )
    kept = [*vars(games).values(), games.names.to_numpy(), games.covariates["x"]]
    for array in (value for value in kept if isinstance(value, np.ndarray)):
        assert not any(np.shares_memory(array, own) for own in (first, second, wins, flags, names))


def test_counts_with_names_keep_their_order_and_idle_subjects():
    games = Comparisons.from_counts([2], [0], [7], [2.5], [1], names=["z", "y", "x"])
    assert games.names.tolist() == ["z", "y", "x"]
    assert sides(games) == [("x", "z")]
    assert (games.first_wins[0], games.second_wins[0], games.draws[0]) == (7, 2.5, 1)
    assert games.tallied


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Comparisons.from_pairs([], []), "no comparisons"),
        (lambda: Comparisons.from_pairs(["a"], ["b", "c"]), "length 1 but losers has length 2"),
        (lambda: Comparisons.from_pairs(["a", None], ["b", "c"]), "position 1.*name is missing"),
        (lambda: Comparisons.from_pairs([1, np.nan], [2, 3]), "position 1.*name is missing"),
        (lambda: Comparisons.from_pairs(["a"], [" "]), "name is missing"),
        (lambda: Comparisons.from_pairs("ab", "ba"), "flat sequence"),
        (lambda: Comparisons.from_pairs(["a"], ["a"]), "same subject"),
        (lambda: Comparisons.from_pairs(["a"], ["b"], weight=[-1]), "negative"),
        (lambda: Comparisons.from_pairs(["a"], ["b"], neutral=[2]), "true or false"),
        (lambda: Comparisons.from_pairs(["a"], ["b"], covariates=[1]), "must map"),
        (lambda: Comparisons.from_counts(["a"], ["b"], [np.nan], [1]), "'first_wins' is NaN"),
        (lambda: Comparisons.from_counts(["a"], ["b"], [1], [np.inf]), "finite"),
        (lambda: Comparisons.from_counts(["a"], ["b"], [1], [1], [-1]), "negative"),
        (lambda: Comparisons.from_counts(["a"], ["b"], [0], [0]), "every count is 0"),
        (lambda: Comparisons.from_counts([0], [2], [1], [1], names=["a", "b"]), "from 0 to 1"),
        (lambda: Comparisons.from_counts(["a"], ["b"], [1], [1], names=["a", "b"]), "position"),
        (lambda: Comparisons.from_counts([0], [1], [1], [1], names=["a", "a"]), "repeat: 'a'"),
        (lambda: Comparisons.from_matrix(np.ones((2, 3))), "square"),
        (lambda: Comparisons.from_matrix([[0, -1], [1, 0]]), "wins of 0 over 1"),
        (lambda: Comparisons.from_matrix([[0, np.nan], [1, 0]]), "never met"),
        (lambda: Comparisons.from_matrix([[0, 1], [1, 0]], ["a"]), "1 names"),
        (lambda: Comparisons.from_matrix(np.zeros((2, 2))), "no comparisons"),
        (lambda: Comparisons.from_pairs(["a"], ["b"]).take([True, False]), "mask of length 1"),
    ],
)
def test_bad_input_is_explained(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_too_many_rows_are_refused_before_any_pass():
    ids = np.broadcast_to(np.int32(0), limits.MAX_ROWS + 1)
    with pytest.raises(InputError, match="limit"):
        Comparisons.from_pairs(ids, ids)


def test_skipped_rows_and_look_alikes_are_both_notes_and_warnings():
    with pytest.warns(JaxpairWarning) as caught:
        games = Comparisons.from_pairs(["z", "Al B", "al  b"], ["z", "c", "c"], weight=[1, 2, 3])
    assert games.notes == tuple(str(warning.message) for warning in caught)
    assert caught[0].filename == __file__
    assert "Skipped 1 row" in games.notes[0]
    assert "'Al B', 'al  b'" in games.notes[1]
    assert games.names.tolist() == ["Al B", "al  b", "c"]
    assert games.weight.tolist() == [2, 3]


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array, scipy.sparse.coo_matrix])
def test_matrix_keeps_its_order_and_idle_subjects(kind):
    games = Comparisons.from_matrix(kind([[0, 2, 0], [0.5, 0, 0], [0, 0, 0]]), ["z", "a", "idle"])
    assert games.names.tolist() == ["z", "a", "idle"]
    assert sides(games) == [("z", "a"), ("a", "z")]
    assert games.first_wins.tolist() == [2, 0.5]
    assert games.tallied and not games.sided


def test_a_sparse_matrix_is_never_made_dense():
    wins = scipy.sparse.coo_array(([3], ([0], [999_999])), shape=(10**6, 10**6))
    assert sides(Comparisons.from_matrix(wins)) == [(0, 999_999)]


@pytest.mark.parametrize("build", [Comparisons.from_matrix, Comparisons.from_frame])
def test_matrix_columns_are_matched_to_rows_by_name(build):
    games = build(pd.DataFrame([[5, np.nan], [0, 1]], index=["x", "y"], columns=["y", "x"]))
    assert dict(zip(sides(games), games.first_wins, strict=True)) == {("x", "y"): 5, ("y", "x"): 1}


def test_take_keeps_names_and_renumbers_clusters():
    games = Comparisons.from_pairs(
        list("abc"), list("bcd"), cluster=list("pqr"), covariates={"x": [1, -2, 3]}
    )
    for rows in ([0, 2], np.array([True, False, True]), slice(None, None, 2)):
        part = games.take(rows)
        assert part.names is games.names
        assert sides(part) == [("a", "b"), ("c", "d")]
        assert part.cluster.tolist() == [0, 1] and part.cluster_names.tolist() == ["p", "r"]
        assert part.covariates["x"].tolist() == [1, 3]
        assert part.first_wins.strides == (0,)
    assert "0 rows" in repr(games.take([]))


@pytest.mark.parametrize(
    "games",
    [
        Comparisons.from_pairs([3, 1], [1, 2], neutral=[True, False]),
        Comparisons.from_counts(["a"], ["b"], [2], [1], [4]),
        Comparisons.from_matrix([[0, 2], [1, 0]]),
        Comparisons.from_frame({"winner": ["a", "b"], "loser": ["b", "a"], "tie": [0, 1]}),
        Comparisons.from_frame({"a": [0, 1], "b": [1, 0], "result": ["1-0", "0-1"]}),
        Comparisons.from_frame({"a": ["x", "y"], "b": ["y", "x"], "result": [0.5, 1]}),
        Comparisons.from_frame({"a": ["x", "y"], "b": ["y", "x"], "result": [0.5, 0.2]}),
    ],
)
def test_to_frame_round_trips(games):
    again = Comparisons.from_frame(games.to_frame())
    for name in vars(games).keys() - {"notes"}:
        np.testing.assert_array_equal(getattr(again, name), getattr(games, name), err_msg=name)


def test_names_are_shown_and_never_interpreted():
    games = Comparisons.from_pairs(["<b>\x1b[31m"] * 9, ["x"] * 9)
    assert "9 rows, 2 subjects" in repr(games)
    assert "\x1b" not in repr(games)
    assert "&lt;b&gt;" in games._repr_html_()


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string()])
@pytest.mark.parametrize("spelling", ["{:03}", "{:07}", "é-player-{:05}", "{:017}-x", "n{}"])
def test_long_columns_of_names_are_read_exactly(kind, spelling):
    random = np.random.default_rng(0)
    cells = np.array([spelling.format(number) for number in range(900)], dtype=object)
    cells = cells[random.integers(0, 900, 210_000)]
    # What a sample misses: a rare name as long as the others, one of another length, and a gap.
    cells[[7, 70_001, 209_999]] = [cells[0][:-1] + "?", cells[0] + "\0", None]
    whole = pa.array(cells, kind)
    for column in (whole[3:], pa.chunked_array([whole[3:50_000], whole[:0], whole[50_000:]])):
        codes, values = as_column("names", column).encoded()
        assert np.append(values, None)[codes].tolist() == cells[3:].tolist()
        assert len(set(values)) == len(values) == 902


def test_a_callers_categories_are_copied():
    sides = [pd.Categorical.from_codes(np.array(codes), ["a", "b"]) for codes in ([0, 1], [1, 0])]
    games = Comparisons.from_pairs(*sides)
    assert games.first.flags.writeable and not np.shares_memory(games.first, sides[0].codes)
