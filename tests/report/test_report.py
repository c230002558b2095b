from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

import unfalsify as uf
from unfalsify.report.words import headline, meaning

NAME = '<script>alert("$x^$ & $title")</script>'
# The largest of y[k+1] - 0.5 y[k] is 1.23456 in size, and the noise moves it by up to 0.15.
DECAY = uf.Problem(
    uf.LinearModel(A=0.5, C=1), uf.Data(y=[0, 1, 0.5, -0.98456, 0], output_names=[NAME]), noise=uf.Box(0.1)
)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.text += text + "\n"


def both(problem, **options):
    return [uf.optimistic(problem, **options), uf.pessimistic(problem, **options)]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    studies = {"growth": uf.growth(DECAY, [2, 5]), "tradeoff": uf.tradeoff(DECAY, [1, 2])}
    uf.write_report(both(DECAY), path, title=f"title {NAME}", notes=[f"note {NAME}"], **studies)
    return Page(path)


def test_the_verdict_comes_first_then_the_sets_the_pictures_and_the_assumptions(page):
    order = ["radius of at least 1.084", "not every future", "1.08456", "1.38456", "Size over time", "within ±0.1"]
    places = [page.text.index(text) for text in order]
    assert places == sorted(places) and page.text.count("verification passed") == 2


def test_the_page_refers_to_no_other_file(page):
    references = [value for _, named in page.tags for name, value in named.items() if name in ("src", "href")]
    assert len(references) == 7 and all(value.startswith("data:image/png;base64,iVBOR") for value in references)
    assert "url(" not in page.text and "@import" not in page.text


def test_users_text_stays_text(page):
    assert "script" not in dict(page.tags)
    assert f"title {NAME}" in page.text and f"note {NAME}" in page.text and f"outputs\n{NAME}" in page.text


def test_the_headline_rounds_outwards():
    assert headline(both(DECAY)).endswith("at least 1.084, and allow at most 1.385.")


def test_the_headline_claims_no_more_than_the_status_does():
    low, high = both(DECAY)
    local = [replace(result, status=uf.Status.LOCAL) for result in (low, high)]
    assert "at least" not in headline(local) and "at most" not in headline(local)
    assert "not proved" in meaning(local[1]) and "that the search found" in meaning(local[1])
    assert "stopped early" in headline([replace(low, status=uf.Status.LIMIT), high])
    assert "no upper bound" in headline(both(DECAY.replace(data=uf.Data(y=[0, 1, np.nan, 2]))))
    assert "radius of zero" in headline(both(DECAY.replace(noise=uf.Box(5))))
    assert headline([uf.check(DECAY, uf.Ball(1))]) == "The data falsify this set."
    assert headline([uf.check(DECAY, uf.Ball(2))]) == "The data do not falsify this set."


@pytest.mark.parametrize("status", [uf.Status.OPTIMAL, uf.Status.LIMIT])
def test_the_whole_message_of_a_pessimistic_result_stands_beside_its_set(status, tmp_path):
    result = uf.pessimistic(DECAY)
    uf.write_report(replace(result, status=status, message=f"{result.message} Sample more slowly."), tmp_path / "r")
    text = Page(tmp_path / "r").text
    assert text.index(f"{result.message} Sample more slowly.") < text.index("Size over time")


def test_a_falsified_model_is_reported_with_its_window(tmp_path):
    uf.write_report(both(DECAY.replace(states=uf.Box(0.1, center=0.5), data=uf.Data(y=[0.5, 0.5, 3]))), tmp_path / "r")
    text = Page(tmp_path / "r").text
    assert "The data falsify the model" in text and "falsifying samples\n2\n" in text


def test_a_result_that_fails_verification_says_so_beside_the_verdict(tmp_path):
    result = uf.optimistic(DECAY)
    uf.write_report(replace(result, w=result.w / 2), tmp_path / "r")
    text = Page(tmp_path / "r").text
    assert text.index("do not rely on this answer") < text.index("The sets")


def test_results_of_different_problems_are_refused(tmp_path):
    with pytest.raises(uf.InputError, match="one Problem"):
        uf.write_report([uf.optimistic(DECAY), uf.pessimistic(DECAY.replace(noise=None))], tmp_path / "r")
    assert not any(tmp_path.iterdir())


def test_the_bracket_is_drawn_only_when_it_took_several_rounds(page, tmp_path):
    result = uf.pessimistic(DECAY)
    uf.write_report(replace(result, rounds=result.rounds * 2), tmp_path / "r")
    assert "closing of the bracket" in Page(tmp_path / "r").text and "closing of the bracket" not in page.text
