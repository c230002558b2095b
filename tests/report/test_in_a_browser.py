"""The report as Chromium shows it."""

import shutil

import numpy as np
import pytest
from scipy.signal import lfilter

import unfalsify as uf
from unfalsify.cli import main

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
GREEN, NAME = "rgb(0, 158, 115)", "<img src=x onerror=document.title='ran'>"
pytestmark = pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")


def log(seed, spread=0.05):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(0, 1, 300), 5)
    return u, 20 + lfilter([0, 1], [1, -0.8], u + rng.uniform(-spread, spread, 1500))


@pytest.fixture(scope="module")
def page():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=BROWSER).new_context(offline=True).new_page()


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    header = f"{NAME},room [°C]"
    np.savetxt(folder / "log.csv", np.transpose(log(0)), delimiter=",", header=header, comments="", encoding="utf-8")
    options = ["--inputs", "1", "--outputs", "2", "--coverage", "0.8", "--report", str(folder / "report.html")]
    assert main(["band", str(folder / "log.csv"), *options]) == 0
    return (folder / "report.html").as_uri()


def banner_colour(page):
    return page.locator(".verdict").evaluate("banner => getComputedStyle(banner).borderLeftColor")


@pytest.mark.parametrize("width", [380, 1280])
def test_the_consequence_is_on_the_first_screen_and_nothing_overflows(page, report, width):
    page.set_viewport_size({"width": width, "height": 720})
    page.goto(report)
    headline = page.locator(".headline")
    assert headline.inner_text().startswith("Ten samples ahead, room") and "°C" in headline.inner_text()
    assert headline.bounding_box()["y"] + headline.bounding_box()["height"] < 720
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_every_picture_is_drawn_and_names_stay_text(page, report):
    page.goto(report)
    pictures = page.evaluate("[...document.images].map(image => [image.naturalWidth, image.alt])")
    assert len(pictures) >= 5 and all(width > 0 and alt for width, alt in pictures)
    assert page.title() != "ran" and NAME in page.inner_text("body")


def test_the_verification_is_folded_until_it_is_asked_for(page, tmp_path):
    uf.write_report(uf.optimistic(uf.examples.cart_pendulum(20)), tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    assert "obeys the state equation" not in page.inner_text("body")
    for summary in page.locator("summary").all():
        summary.click()
    assert "obeys the state equation" in page.inner_text("body")


def test_the_banner_is_green_only_if_the_test_supports_the_promise(page, tmp_path):
    model = uf.LinearModel(A=0.8, B=1, C=1, offset_x=4)
    band = uf.calibrate_band(uf.Problem(model, uf.Data(*log(0))), 10, coverage=0.8)
    calm, rough = (uf.validate(uf.Problem(model, uf.Data(*log(1, spread))), band) for spread in (0.04, 0.1))
    for name, studies in {"kept": [band, calm], "broken": [band, rough], "untested": [band]}.items():
        uf.write_report(studies, tmp_path / f"{name}.html")
        page.goto((tmp_path / f"{name}.html").as_uri())
        assert (banner_colour(page) == GREEN) == (name == "kept")
