import os
import shutil

import matplotlib
import numpy as np
import pytest
from report.pages import DESKTOP
from scipy.special import expit

import jaxpair as jp

matplotlib.use("agg")


@pytest.fixture(scope="session")
def season():
    return jp.fit(jp.datasets.nfl2018(), home=True)


@pytest.fixture(scope="session")
def awkward_names():
    return ["<b>A</b>", "[red]", "$x_1$", "</script>", "_" + "Wordy" * 30 + "$\\nonsense$"]


@pytest.fixture(scope="session")
def awkward_games(awkward_names):
    """A round robin whose order of merit is that of the names."""
    first, second = np.triu_indices(5, 1)
    wins = np.array([6, 7, 8, 9, 5, 7, 8, 6, 7, 6])
    return jp.Comparisons.from_counts(first, second, wins, 10 - wins, names=awkward_names)


@pytest.fixture(scope="session")
def awkward(awkward_games):
    return jp.fit(awkward_games, reference="$x_1$")


@pytest.fixture(scope="session")
def random_games():
    def draw(count):
        random = np.random.default_rng(0)
        merits = random.normal(0, 0.7, count)
        first = np.tile(np.arange(count), 6)
        second = (first + random.integers(1, count, len(first))) % count
        wins = random.binomial(20, expit(merits[first] - merits[second]))
        names = [f"player {number}" for number in range(count)]
        return jp.Comparisons.from_counts(first, second, wins, 20 - wins, names=names)

    return draw


@pytest.fixture(scope="session")
def crowd(random_games):
    return jp.fit(random_games(5000), se="diagonal")


# Not for the session: playwright holds the event loop, which the notebooks need.
@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if path is None:
        (pytest.fail if "CI" in os.environ else pytest.skip)("there is no chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=path, args=["--disable-gpu", "--disable-quic"]
        )
        yield browser
        browser.close()


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a fit's page. Afterwards: it asked for nothing else, and logged nothing."""
    path, complaints, requests = tmp_path / "page.html", [], set()
    page = browser.new_page(viewport={"width": DESKTOP, "height": 800})
    page.set_default_timeout(15_000)
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("request", lambda request: requests.add(request.url))

    def open_page(fit, **options):
        fit.report(path, **options)
        page.goto(path.as_uri())
        return page

    yield open_page
    page.close()
    assert complaints == []
    assert requests == {path.as_uri()}
