"""python -m bench.publishing: copies the latest results into docs/performance.md.

A section's tables replace whatever stands between `<!-- SECTION -->` and `<!-- end -->`.
"""

import re
import shutil

from bench.measuring import RESULTS, ROOT

_PAGE = ROOT / "docs" / "performance.md"
_PLACE = re.compile(r"<!-- (?!end )([\w-]+) -->\n.*?<!-- end -->", re.DOTALL)


def publish():
    def filled(place):
        if not (path := RESULTS / f"{place[1]}.md").is_file():
            print(f"{place[1]} has not been run, and is left as it is")
            return place[0]
        return f"<!-- {place[1]} -->\n\n{path.read_text('utf-8').strip()}\n\n<!-- end -->"

    text = _PAGE.read_text("utf-8")
    _PAGE.write_text(_PLACE.sub(filled, text), "utf-8")
    for name in sorted({path.stem for path in RESULTS.glob("*.md")} - {*_PLACE.findall(text)}):
        print(f"{name} has no place on the page")
    if (plot := RESULTS / "scaling.png").is_file():
        shutil.copy(plot, ROOT / "docs" / "images")


if __name__ == "__main__":
    publish()
