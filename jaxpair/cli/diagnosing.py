"""What `jaxpair fit --diagnostics` shows."""

import textwrap
from typing import Any

import jaxpair as jp
from jaxpair._text import printable
from jaxpair.cli.output import aligned

_JUDGES_SHOWN = 5


def diagnosis(result: "jp.Fit") -> tuple[dict[str, Any], list[str]]:
    """For JSON, and as sections of text."""
    checks = result.diagnostics()
    document = {
        "warnings": checks.warnings,
        "findings": checks.findings,
        "measures": checks.table(),
        "calibration": checks.calibration,
    }
    sections = _diagnostic_sections(checks)
    if result.games.cluster is not None:
        document["judges"] = judges = result.judges()
        shown = judges[judges["flagged"] | (judges.index < _JUDGES_SHOWN)]
        title = f"Clusters that agree least with the ranking ({len(shown):,} of {len(judges):,})"
        sections.insert(1, f"{title}\n{aligned(shown, 3)}")
    return document, sections


def _diagnostic_sections(checks: Any) -> list[str]:
    findings = (
        textwrap.fill(printable(line), 100, subsequent_indent="  ", break_on_hyphens=False)
        for line in checks.describe()
    )
    lines = ["Measures"]
    for name, value, meaning in checks.table().itertuples(index=False):
        start = f"{name:<21}{'-' if value != value else format(value, '.6g'):>12}  "
        lines.append(
            textwrap.fill(meaning, 100, initial_indent=start, subsequent_indent=" " * len(start))
        )
    return [
        "\n".join(["Diagnostics", *findings]),
        f"Calibration: how often favourites won\n{aligned(checks.calibration, 3)}",
        "\n".join(lines),
    ]
