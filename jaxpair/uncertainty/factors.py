"""V and U as sums of squares: sparse rows, each an independent contribution to the equations."""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from jaxpair._runtime.jit import compiled_by_size
from jaxpair.data.edges import Edges
from jaxpair.exceptions import InputError
from jaxpair.models.base import Model
from jaxpair.models.estimate import Solved, both_chances
from jaxpair.models.pair_design import GradedDesign
from jaxpair.models.predictors import gaps, layout_of
from jaxpair.models.ranking_design import RankingDesign


class Factors(NamedTuple):
    """The games' part of the expected V is Σ information · row rowᵀ, and likewise that of U."""

    rows: Any
    information: np.ndarray
    variance: np.ndarray
    source: np.ndarray
    """For each row, the edge or the ranking that it comes from."""
    sources: int
    """Counts whose positions differ by a multiple of this belong to one source."""


def is_sparse(solved: Solved) -> bool:
    """False if rankings hold too many pairs for V to be written out pair by pair."""
    if not isinstance(solved.design, RankingDesign):
        return True
    with jax.enable_x64():
        return _couplings.trace(solved.model, solved.parameters).out_info is not None


def require_sparse(solved: Solved) -> None:
    if not is_sparse(solved):
        raise InputError(
            "These rankings hold too many pairs for sampled or cluster errors. Use se='sandwich' "
            "(--se sandwich) if there are a few thousand subjects, and otherwise se='diagonal'."
        )


def game_factors(solved: Solved) -> Factors:
    require_sparse(solved)
    if isinstance(solved.design, RankingDesign):
        return _of_rankings(solved, solved.design)
    edges, cells = solved.design.edges, solved.design.cells
    if isinstance(solved.design, GradedDesign):
        # The information is the expected square of the score.
        expected = (chances_of_counts(solved) * edges.games).ravel()
        source = np.arange(len(expected)) % len(edges.first)
        return Factors(solved.scores, expected, expected, source, len(edges.first))
    terms, rows = solved.edge_terms, _gap_rows(solved, edges, slice(cells))
    weights = terms.information[:cells], terms.variance[:cells]
    return Factors(rows, *weights, np.arange(cells), len(edges.first))


def chances_of_counts(solved: Solved) -> np.ndarray:
    """A row for each result that an edge can have, in the order of the model's counts."""
    if isinstance(solved.design, GradedDesign):
        return np.clip(_grade_chances(solved.model, solved.parameters), 0, 1)
    return np.stack(both_chances(solved.edge_terms))


def prior_rows(solved: Solved) -> Any:
    """R, where RᵀR is what a prior adds to U."""
    size, ranked = solved.layout.size, solved.layout.count("ranked")
    if solved.options.pseudo_games:
        design = solved.pairings
        phantom = slice(design.cells, design.cells + ranked)
        return scaled(_gap_rows(solved, design.edges, phantom), solved.edge_terms.variance[phantom])
    if solved.prior_sd is None:
        return sparse.csr_array((0, size))
    rows = sparse.eye_array(ranked, size, format="csr")
    if not solved.drift:
        return rows / solved.prior_sd
    assert solved.pairings.timeline is not None
    elapsed = solved.pairings.timeline.elapsed
    steps = rows - scaled(sparse.eye_array(ranked, size, k=-1, format="csr"), 1.0 * (elapsed > 0))
    return scaled(steps, 1 / np.where(elapsed > 0, solved.drift * elapsed, solved.prior_sd**2))


def scaled(rows: Any, weights: np.ndarray) -> Any:
    """Rows whose squares count `weights` times."""
    values = rows.data * np.repeat(np.sqrt(np.maximum(weights, 0)), np.diff(rows.indptr))
    return sparse.csr_array((values, rows.indices, rows.indptr), rows.shape)


def _of_rankings(solved: Solved, design: RankingDesign) -> Factors:
    """V is a Laplacian, with an edge for every two places of every ranking."""
    couplings, sources, offset = _couplings(solved.model, solved.parameters), [], 0
    for orders, *_ in design.blocks:
        count, places = orders.shape
        sources.append(np.tile(np.arange(offset, offset + count), places * (places - 1) // 2))
        offset += count
    used = np.flatnonzero(couplings.weights > 0)
    edges = Edges(couplings.first, couplings.second, None, None, couplings.size)
    weights, source = couplings.weights[used], np.concatenate(sources)[used]
    return Factors(_gap_rows(solved, edges, used), weights, weights, source, offset)


def _gap_rows(solved: Solved, edges: Edges, chosen: Any) -> Any:
    """The sparse matrix that takes the parameters to the gaps of the `chosen` edges."""
    layout, first, second = solved.layout, edges.first[chosen], edges.second[chosen]
    columns, values = [], []

    def add(block: str, entries: np.ndarray) -> None:
        places = np.arange(layout[block].start, layout[block].stop, dtype=np.int32)
        columns.append(np.broadcast_to(places, entries.shape))
        values.append(entries)

    if layout.count("merits"):
        columns.append(np.column_stack([first, second]))
        values.append(np.broadcast_to([1.0, -1.0], (len(first), 2)))
    if layout.count("terms"):
        add("terms", edges.covariates[chosen])
    if solved.features is not None:
        add("features", solved.features.centred[first] - solved.features.centred[second])
    entries, places = np.hstack(values), np.hstack(columns)
    starts = np.arange(0, entries.size + 1, entries.shape[1])
    return sparse.csr_array((entries.ravel(), places.ravel(), starts), (len(first), layout.size))


@compiled_by_size
def _couplings(model: Model, parameters: Any) -> Any:
    couplings = model.likelihood.information(model.likelihood_point(parameters)).couplings
    return couplings and couplings()


@compiled_by_size
def _grade_chances(model: Model, parameters: Any) -> Any:
    from jaxpair.models.ordinal import grade_chances

    graded: Any = model.likelihood
    point = model.likelihood_point(parameters)
    gap = gaps(graded.edges, point[: layout_of(graded.edges).size])
    return grade_chances(graded.curve, gap, graded.thresholds(point))
