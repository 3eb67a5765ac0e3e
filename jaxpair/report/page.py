"""One self-contained HTML page for a fit."""

import base64
import hashlib
import math
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined

from jaxpair._text import counted, printable
from jaxpair.estimation.result import Fit
from jaxpair.report.content import content_of
from jaxpair.storage import PathLike, replacing

_SCRIPTS = ("common.js", "picker.js", "leaderboard.js", "charts.js")


def write_page(
    fit: Fit, path: PathLike, *, title: str | None = None, level: float = 0.95, scale: str = "link"
) -> None:
    """Write who is probably best, the leaderboard, a head-to-head picker and the diagnostics."""
    content = content_of(fit, level, scale)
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


def _figure(value: float) -> str:
    if math.isnan(value):
        return "–"
    return (f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}").replace("-", "−")


def _chance(value: float) -> str:
    """Chances of a rank are simulated, so none is shown as certain."""
    return "<\u00a01%" if value < 0.005 else ">\u00a099%" if value >= 0.995 else f"{value:.0%}"


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("jaxpair.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": _figure, "printable": printable, "counted": counted}
    environment.filters["chance"] = _chance
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def _source(name: str) -> str:
    return (files("jaxpair.report") / "templates" / name).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    """How a Content-Security-Policy names the one inline script or style that it allows."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
