"""What `jaxpair fit --diagnostics` shows."""

import textwrap
from typing import Any

import jaxpair as jp
from jaxpair.cli.output import aligned
from jaxpair.text import printable


def diagnosis(result: "jp.Fit") -> tuple[dict[str, Any], list[str]]:
    """For JSON, and as sections of text."""
    checks = result.diagnostics()
    document = {
        "warnings": checks.warnings,
        "measures": checks.table(),
        "calibration": checks.calibration,
    }
    return document, _diagnostic_sections(checks)


def _diagnostic_sections(checks: Any) -> list[str]:
    lines = [
        "Diagnostics",
        *(textwrap.fill(f"Warning: {printable(w)}", 100) for w in checks.warnings),
    ]
    for name, value, meaning in checks.table().itertuples(index=False):
        start = f"{name:<21}{'-' if value != value else format(value, '.6g'):>12}  "
        lines.append(
            textwrap.fill(meaning, 100, initial_indent=start, subsequent_indent=" " * len(start))
        )
    return [
        "\n".join(lines),
        f"Calibration: how often favourites won\n{aligned(checks.calibration, 3)}",
    ]
