"""Findings that need no bootstrap: judges, thin records, draws and the first side's advantage."""

import math

import numpy as np
import pandas as pd

from jaxpair._text import counted, listed
from jaxpair.data.connectivity import UNBEATEN
from jaxpair.diagnostics.findings import Finding
from jaxpair.diagnostics.votes import ScoreDistribution, Votes
from jaxpair.models.estimate import Solved
from jaxpair.models.pair_design import PairDesign
from jaxpair.models.ranking_design import RankingDesign

_FEW_GAMES, _TOP = 5, 10
_MANY_TIES = 0.1
_SIDE_Z = 3.0
_AUTO = "prior='auto' (--prior auto)"


def on_judges(table: pd.DataFrame | None) -> Finding:
    if table is None:
        why = "no clusters are named. If there are judges, name them with cluster= (--cluster)."
        return Finding("judges", "skipped", f"Judges were not tested: {why}")
    if len(table) < 2:
        return Finding("judges", "skipped", "Judges were not tested: there is only one cluster.")
    poor = table[table["flagged"]]
    if not len(poor):
        finding = f"No sign that any of the {counted(len(table), 'cluster')} votes at random."
        return Finding("judges", "passed", finding)
    rest = table[~table["flagged"]]
    theirs, others = (np.average(part["agreement"], weights=part["games"]) for part in (poor, rest))
    return Finding(
        "judges",
        "warning",
        f"The votes of {counted(len(poor), 'cluster')} ({listed(poor['cluster'].tolist())}; "
        f"{poor['games'].sum() / table['games'].sum():.0%} of all) have little to do with the "
        f"ranking, or go against it: they side with the favourite {theirs:.0%} of the time, and "
        f"the rest {others:.0%}. That draws all merits together.",
        "fit.judges() lists every cluster. Look at those votes, and if they are careless, fit "
        "again without their rows.",
    )


def on_records(solved: Solved) -> list[Finding]:
    """Those whose games cannot place them, if it bears on the top of the table."""
    design = solved.design
    unbeaten = design.left_out["subject"][design.left_out["reason"] == UNBEATEN].tolist()
    findings = []
    if unbeaten:
        finding = (
            f"The best may be missing: {listed(unbeaten, 3)} never lost, and cannot be ranked."
        )
        remedy = f"{_AUTO}, in place of largest_component=True, ranks everybody."
        findings.append(Finding("unbeaten", "warning", finding, remedy))
    if solved.prior_sd is not None or solved.features is not None:
        return findings
    ranked = isinstance(design, RankingDesign)
    weight = design.games.weight
    # Weights that are shares of 1 do not make a record thin.
    least = _FEW_GAMES * (1 if weight is None else min(1, weight[design.source].mean()))
    few = design.records[1] < least
    if not few.any():
        return findings
    top = np.argsort(-solved.merits, kind="stable")[: min(_TOP, math.ceil(design.subjects / 4))]
    finding = f"Fewer than {_FEW_GAMES} {'rankings' if ranked else 'games'} for "
    finding += f"{few.sum():,} of the subjects"
    if few[top].any():
        finding += f", among them {listed(design.names[top[few[top]]], 3)} near the top"
    finding += ": their merits are mostly luck, and their intervals rough."
    remedy = f"{_AUTO} holds them near the middle until their results say more."
    return [
        *findings,
        Finding("records", "warning" if few[top].any() else "advice", finding, remedy),
    ]


def on_draws(solved: Solved) -> list[Finding]:
    design = solved.design
    if not isinstance(design, PairDesign) or design.ties == "model":
        return []
    if (games := design.games).draws is None:
        return []
    weight = np.ones(len(games)) if games.weight is None else games.weight
    draws, decided = weight @ games.draws, weight @ (games.first_wins + games.second_wins)
    if (share := draws / (draws + decided)) <= _MANY_TIES:
        return []
    effect = (
        "Dropping them wastes what they say" if design.ties == "drop" else "They count as half wins"
    )
    remedy = "ties='model' (--ties model) fits the chances of win, draw and loss"
    remedy += f", with {_AUTO} in place of a number." if design.pseudo_games else "."
    return [Finding("draws", "advice", f"{share:.0%} of the results are draws. {effect}.", remedy)]


def on_sides(solved: Solved, votes: Votes) -> list[Finding]:
    design = solved.design
    if not isinstance(design, PairDesign) or not design.games.sided or design.terms:
        return []
    if design.games.neutral is not None:
        votes = votes.take(~design.games.neutral[votes.source])
    # A tally of pairs has no sides, and its first is often its winner.
    if not len(votes) or (2 * votes.total >= votes.games).all():
        return []
    mean, variance = ScoreDistribution.of(solved, votes).moments(votes.gap)
    misses = votes.weight * (votes.total - votes.games * mean)
    spread = votes.weight**2 @ (votes.games * variance)
    if votes.cluster is not None:
        spread = max(spread, np.square(np.bincount(votes.cluster, misses)).sum())
    if abs(misses.sum()) <= _SIDE_Z * math.sqrt(spread):
        return []
    seen, expected = (
        votes.weight @ n / votes.counted.sum() for n in (votes.total, votes.games * mean)
    )
    return [
        Finding(
            "sides",
            "advice",
            f"The side listed first scores {seen:.1%}, where merit alone gives {expected:.1%}.",
            "home=True (--home) fits the effect of playing at home, or of being shown first.",
        )
    ]
