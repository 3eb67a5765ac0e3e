"""One self-contained HTML page for a fit."""

import base64
import hashlib
import math
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from jaxpair import __version__
from jaxpair.inference.errors.contrasts import critical_value
from jaxpair.inference.result import Fit
from jaxpair.report.head_to_head import MOST_SUBJECTS_FOR_ALL_PAIRS, picker_data
from jaxpair.report.wording import percent, require_fit, scale_name
from jaxpair.storage import PathLike, replacing
from jaxpair.text import counted, printable

_SCRIPTS = ("common.js", "picker.js", "leaderboard.js")
# The other measures, which serve the theory, start folded away.
_HEADLINE_MEASURES = ("deviance", "pearson", "df", "calibration", "diagonal", "t_")


def write_page(
    fit: Fit, path: PathLike, *, title: str | None = None, level: float = 0.95, scale: str = "link"
) -> None:
    """Write the leaderboard, a head-to-head picker, diagnostics and who was left out."""
    require_fit(fit)
    content = _content(fit, level, scale)
    style, script = _source("page.css"), "\n".join(map(_source, _SCRIPTS))
    policy = (
        f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    template = _environment().get_template("page.html")
    heading = "Ranking" if title is None else title
    page = template.render(content, title=heading, style=style, script=script, policy=policy)
    with replacing(path) as file:
        # A file name that is not UTF-8 arrives with lone surrogates.
        file.write(page.encode(errors="backslashreplace"))


def _content(fit: Fit, level: float, scale: str) -> dict[str, Any]:
    table = fit.table(level, scale=scale)
    table[["best", "worst"]] = fit.rank_intervals(level)[["best", "worst"]]
    z, (origin, factor) = critical_value(level), fit._scaling(scale)
    picker = picker_data(fit, fit.merits.index.get_indexer(table["subject"]), z)
    digits = _decimals(table["se"])
    board = table.drop(columns=["subject", "se"]).round(digits + 6).to_dict("list")
    diagnostics = fit.diagnostics()
    measures = diagnostics.table()
    headline = measures["name"].str.startswith(_HEADLINE_MEASURES)
    terms = fit.coefficients
    return {
        "version": __version__,
        "level": percent(level),
        "scale": scale_name(fit, scale),
        "description": fit.describe(scale),
        "subjects": len(table),
        "leaders": table["subject"][table["rank"] == 1].tolist(),
        "contenders": int((table["best"] == 1).sum()),
        "terms": [
            (name, *factor * (term.estimate + term.se * np.array([0, -z, z])), term.p_value)
            for name, term in terms.iterrows()
        ],
        "has_covariates": bool(fit.games.covariates),
        "fit_notes": fit.notes,
        "reading_notes": fit.games.notes,
        "warnings": diagnostics.warnings,
        "headline_measures": measures[headline].to_numpy().tolist(),
        "other_measures": measures[~headline].to_numpy().tolist(),
        "calibration": _calibration(diagnostics.calibration, z),
        "left_out": fit.left_out.groupby("reason")["subject"].agg(list).to_dict(),
        "left_out_count": len(fit.left_out),
        "most_for_all_pairs": MOST_SUBJECTS_FOR_ALL_PAIRS,
        "data": {
            "names": [printable(name) for name in table["subject"]],
            "board": board,
            "picker": picker,
            "origin": origin,
            "factor": factor,
            "digits": digits,
            "level": percent(level),
        },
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


def _figure(value: float) -> str:
    if math.isnan(value):
        return "–"
    return (f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}").replace("-", "−")


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("jaxpair.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": _figure, "printable": printable, "counted": counted}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def _source(name: str) -> str:
    return (files("jaxpair.report") / "templates" / name).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    """How a Content-Security-Policy names the one inline script or style that it allows."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
