"""What the page says, section by section. `data` goes to its scripts."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jaxpair import __version__
from jaxpair._text import printable
from jaxpair.estimation.result import Fit
from jaxpair.report.head_to_head import MOST_SUBJECTS_FOR_ALL_PAIRS, picker_data
from jaxpair.report.inside import Inside
from jaxpair.report.wording import interval_name, is_ranked, percent, result_name, scale_name
from jaxpair.uncertainty.contrasts import critical_value

# The other measures, which serve the theory, start folded away.
_TESTS = ("fit_p", "drift_p", "features_p")
_HEADLINE_MEASURES = (*_TESTS, "deviance", "pearson", "df", "calibration")
_TOP, _MOST_CONTENDERS, _LEAST_CHANCE = 3, 5, 0.01
_FEW_GAMES = 5
_JUDGES_SHOWN, _MOST_JUDGES = 5, 200
# About 1 MB of the page.
MOST_HISTORY_ROWS = 40_000


def content_of(fit: Fit, level: float, scale: str) -> dict[str, Any]:
    inside = Inside(fit)
    table = fit.table(level, scale=scale)
    table[["best", "worst"]] = fit.rank_intervals(level, joint=False)[["best", "worst"]]
    chances = fit.rank_chances(top=min(_TOP, len(table)))
    table["lead"] = chances["best"]
    origin, factor = inside.scaling(scale)
    order, digits = fit.merits.index.get_indexer(table["subject"]), _decimals(table["se"])
    credible, explained = fit.interval_kind == "credible", inside.explained()
    sure = f"{percent(level)} {'probability' if credible else 'confidence'}"
    data = {
        "names": [printable(name) for name in table["subject"]],
        "board": table.drop(columns=["subject", "se"]).round(digits + 6).to_dict("list"),
        "picker": picker_data(fit, order, level),
        "origin": origin,
        "factor": factor,
        "digits": digits,
        "interval": interval_name(fit, level),
        "sure": sure,
        "scale": scale_name(fit, scale),
        "history": _history(fit, table["subject"], level, origin, factor, digits),
        "shares": _shares(inside, fit, factor),
        "explained": None
        if explained is None
        else (origin + factor * explained.to_numpy()[order]).round(digits + 2).tolist(),
    }
    return {
        "version": __version__,
        "level": percent(level),
        "credible": credible,
        "ranked": is_ranked(fit),
        "graded": getattr(fit.games, "grade", None) is not None,
        "clustered": fit.se_kind == "cluster",
        "period": inside.period or "period",
        "description": fit.describe(scale),
        "subjects": len(table),
        "leaders": table["subject"][table["rank"] == 1].tolist(),
        "contenders": _contenders(inside, chances.assign(games=table["games"])),
        "thin": min(_FEW_GAMES, table["games"].median() / 2),
        "top": _TOP if len(table) > _TOP + 1 else None,
        "terms": _rows(inside.coefficients(level), factor),
        "feature_count": len(inside.features),
        "thresholds": _rows(inside.thresholds(level), factor),
        "has_covariates": bool(getattr(fit.games, "covariates", None)),
        "fit_notes": fit.notes,
        "reading_notes": fit.games.notes,
        "left_out": fit.left_out.groupby("reason")["subject"].agg(list).to_dict(),
        "left_out_count": len(fit.left_out),
        "most_for_all_pairs": MOST_SUBJECTS_FOR_ALL_PAIRS,
        "data": data,
        **_diagnostics(fit, level),
    }


def _contenders(inside: Inside, chances: pd.DataFrame) -> list[dict[str, Any]]:
    likeliest = chances.sort_values("best", ascending=False, kind="stable")[:_MOST_CONTENDERS]
    count = max(2, int((likeliest["best"] >= _LEAST_CHANCE).sum()))
    rows = likeliest[:count].to_dict("records")
    return [row | {"idle_since": inside.idle_since(row["subject"])} for row in rows]


def _rows(table: pd.DataFrame, factor: float) -> list[dict[str, Any]]:
    scaled = {name: factor * table[name] for name in ("estimate", "low", "high")}
    return table.assign(**scaled, name=table.index).to_dict("records")


def _history(
    fit: Fit, subjects: pd.Series, level: float, origin: float, factor: float, digits: int
) -> dict[str, Any] | None:
    """For the best, as many as there is room for. Dates are in days since 1970."""
    if fit.drift is None:
        return None
    table = fit.history(level)
    if len(table) > MOST_HISTORY_ROWS:
        table = fit.history(level, idle=False)
    dated = table["period"].dtype.kind == "M"
    when = table["period"].to_numpy()
    when = when.astype("datetime64[D]").astype(int) if dated else when
    merit = (origin + factor * table["merit"]).round(digits + 1).to_numpy()
    half = (factor * (table["high"] - table["merit"])).round(digits + 1).to_numpy()
    rows_of = table.groupby(pd.Index(subjects).get_indexer(table["subject"])).indices
    lines, room = list[dict[str, Any]](), MOST_HISTORY_ROWS
    for rows in map(rows_of.get, range(len(subjects))):
        if (room := room - len(rows)) < 0 and len(lines) >= _MOST_CONTENDERS:
            break
        columns = {"when": when, "merit": merit, "half": half}
        lines.append({name: column[rows].tolist() for name, column in columns.items()})
    return {"dated": dated, "lines": lines}


def _shares(inside: Inside, fit: Fit, factor: float) -> dict[str, Any] | None:
    """With the favourite's best result first."""
    if not len(fit.thresholds):
        return None
    chances, observed = inside.shares()
    results = chances.columns if fit.games.grade is None else chances.columns[::-1]

    def listed(table: pd.DataFrame) -> dict[str, Any]:
        shares = table[results].round(4).to_numpy().T.tolist()
        return {"gaps": (factor * table.index.to_numpy()).tolist(), "shares": shares}

    names = [*map(result_name, results)]
    return {"results": names, "chances": listed(chances), "observed": listed(observed)}


def _diagnostics(fit: Fit, level: float) -> dict[str, Any]:
    diagnostics = fit.diagnostics()
    measures, judges = diagnostics.table(), None
    headline = measures["name"].str.startswith(_HEADLINE_MEASURES) & measures["value"].notna()
    if fit.games.cluster is not None:
        table = fit.judges()
        first = table["flagged"] | (table.index < _JUDGES_SHOWN)
        judges = {
            "count": len(table),
            "first": table[first][:_MOST_JUDGES].to_dict("records"),
            "rest": table[~first][:_MOST_JUDGES].to_dict("records"),
        }
    return {
        "warnings": diagnostics.warnings,
        "findings": diagnostics.findings.to_dict("records"),
        "judges": judges,
        "headline_measures": sorted(
            measures[headline].to_numpy().tolist(), key=lambda row: row[0] not in _TESTS
        ),
        "other_measures": measures[~headline].to_numpy().tolist(),
        "calibration": _calibration(diagnostics.calibration, critical_value(level)),
    }


def _decimals(errors: pd.Series) -> int:
    """Enough to show a typical standard error to two figures."""
    typical = errors.median()
    return int(np.clip(1 - math.floor(math.log10(typical)), 0, 8)) if typical > 0 else 2


def _calibration(table: pd.DataFrame, z: float) -> dict[str, Any]:
    half = z * table["se"]
    bins = table.assign(
        low=(table["predicted"] - half).clip(0, 1), high=(table["predicted"] + half).clip(0, 1)
    )
    floor = min(5, math.floor(10 * bins[["low", "observed"]].min(axis=None)))
    return {"bins": bins.to_dict("records"), "lowest_tenth": floor}
