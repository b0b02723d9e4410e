"""The report in a real browser, at the width of a phone and of a laptop."""

import shutil
import warnings

import pytest

from fdrun.report.output import write_study

WALL = {
    "name": "a wall of two layers, with a rather long name that must not run off a phone's screen",
    "problem": {
        "parameters": {"k": 1},
        "box": [[0, 2], [0, 1]],
        "materials": [{"name": "brick", "where": "x < 0.83", "beta": "k"}, {"name": "wool"}],
        "source": "-exp(x)*cos(y)*(1 + x + x^2 + x^3 + x^4 + x^5 + x^6 + x^7 + x^8 + x^9)/100",
        "boundary": [{"name": "room", "dirichlet": 1, "where": "left"}, {"dirichlet": "1 - x/2"}],
    },
    "methods": "lsq2",
    "ladder": [16, 24, 32],
    "probes": [[1.2, 0.4]],
    "lines": {"across": [[0, 0.5], [2, 0.5]]},
}
MEASURES = """() => ({
    overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
    pictures: [...document.images].map(i => i.complete && i.naturalWidth > 0 && i.height > 60),
    answer: document.querySelector("table").getBoundingClientRect().top,
    picture: document.images[0].getBoundingClientRect().top,
    shapes: [...document.images].map(i => i.width / i.height),
})"""


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        warnings.warn("the report's browser test is skipped: there is no Chromium.", stacklevel=1)
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def measure(browser, folder, width):
    page, errors = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    page.on("requestfailed", errors.append)
    page.goto((folder / "report.html").as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
    found = page.evaluate(MEASURES)
    page.close()
    assert errors == []
    return found


@pytest.mark.parametrize(("which", "pictures"), [("wall", 4), ("hostile", 4)])
def test_the_page_leads_with_the_answer_and_fits_the_screen(
    browser, study_of, hostile, tmp_path, which, pictures
):
    study = hostile if which == "hostile" else study_of(WALL)
    write_study(study, tmp_path, solutions=True, plots=True, command="fdrun solve " + "a" * 200)
    phone, laptop = (measure(browser, tmp_path, width) for width in (360, 1280))
    for found in (phone, laptop):
        assert (found["overflow"], found["pictures"]) == (0, [True] * pictures)
        assert found["answer"] < 500
        assert found["picture"] < 1000
    assert (laptop["answer"] < 300, laptop["picture"] < 600) == (True, True)
    # Panels that stand side by side on the laptop are stacked on the phone.
    assert any(2 * a < b for a, b in zip(phone["shapes"], laptop["shapes"], strict=True))
