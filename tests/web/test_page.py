"""The page, in headless Chromium."""

import pytest
from playwright.sync_api import expect

from tests.web import chromium, serving, world
from tests.web.world import BIG, INJECTION, ODD_IDS, SCRIPT

SIGMAS_95 = 2.44775


@pytest.fixture(scope="module")
def browser():
    with chromium.launched() as browser:
        yield browser


@pytest.fixture
def page(browser, client):
    with chromium.watched_page(browser, str(client.base_url)) as page:
        yield page


def follow(page, name, title=None):
    page.locator("main").get_by_role("link", name=name, exact=True).first.click()
    expect(page.locator("h1")).to_have_text(title or name)


def search(page, text):
    page.get_by_label("Position or name").fill(text)
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text(text)


def test_a_run_leads_to_a_source_drawn_with_its_candidates(page, world_db):
    follow(page, "bayes")
    follow(page, SCRIPT)
    first, chance = page.locator("section").first, world_db.explain("bayes", SCRIPT)[0]["probability_set1"]
    expect(first.locator(".verdict")).to_contain_text(f"Matched to {BIG}")
    assert chance > 0.9995
    expect(first.locator(".label").first).to_have_text("1: p >0.999")

    # Points on the screen: our source's centre and the tip of its major axis, and the centre of its match.
    where = """(shape, along) => {
        const point = new DOMPoint(0, -along * shape.ry.baseVal.value).matrixTransform(shape.getScreenCTM());
        return [point.x, point.y] }"""
    own, match = (first.locator(f'.mark[data-key="bayes {key}"] ellipse') for key in (f"0 {SCRIPT}", f"1 {BIG}"))
    (x, y), (tip_x, tip_y), (its_x, its_y) = own.evaluate(where, 0), own.evaluate(where, 1), match.evaluate(where, 0)
    arcsec = (x - its_x) / 0.4  # the match lies 0.4″ east, which is left
    assert arcsec > 0
    assert its_y == pytest.approx(y, abs=0.1)
    assert [x - tip_x, y - tip_y] == pytest.approx([arcsec * SIGMAS_95 / 2**0.5] * 2, rel=1e-3)  # north-east

    radius = float(own.get_attribute("ry"))
    first.get_by_label("Zoom in").click()
    assert float(own.get_attribute("ry")) == pytest.approx(2 * radius)
    expect(page.locator("section .chart")).to_have_count(3)  # a chart for each method
    follow(page, str(BIG))


def test_odd_ids_are_plain_text(page):
    for source_id in (SCRIPT, INJECTION, ODD_IDS[2]):
        search(page, source_id)
        follow(page, source_id)
        expect(page.locator("dd").first).to_have_text(source_id)
        assert page.locator("main script").count() == 0


def test_a_position_finds_sources_in_every_catalogue(page):
    search(page, "10:00:00 +02:00:00")
    expect(page.locator("h3")).to_have_text(["optical", "xray"])
    expect(page.locator("tbody td:first-child")).to_have_text([str(BIG), str(BIG + 1), SCRIPT])
    expect(page.locator(".mark")).to_have_count(3)
    search(page, "10 95")
    expect(page.get_by_role("alert")).to_contain_text("not on the sky")


def test_tables_page_and_keep_all_digits(page):
    follow(page, "stars")
    first_id = page.locator("tbody td").first
    page.get_by_role("button", name="Next").click()
    expect(first_id).to_have_text(str(BIG + 20))
    page.get_by_role("button", name="Previous").click()
    expect(first_id).to_have_text(str(BIG))
    page.goto("#/run?name=bayes")
    expect(page.get_by_label("Table")).to_have_value("best")
    page.get_by_label("Class").select_option("a")
    expect(page.get_by_label("Table")).to_have_value("matches")
    expect(page.get_by_text("No rows")).to_be_visible()


def test_a_too_hard_group_is_drawn_with_its_detections(page):
    follow(page, "masters")
    follow(page, "group 1", "Too-hard group 1")
    expect(page.locator(".mark ellipse")).to_have_count(3)
    expect(page.locator("tbody td:nth-child(3)")).to_have_text(["b", "c", SCRIPT])
    page.locator("tbody tr").nth(1).hover()
    expect(page.locator(".mark.lit title")).to_have_text("2: ObI 2, c")
    page.locator("tbody a").first.click()
    expect(page.get_by_role("alert")).to_contain_text("provisional")


def test_the_other_views(page):
    for address, text in (
        ("feed", "master retired"),
        ("api", "GET /scs/{catalog}"),
        ("source?catalog=masters&id=CXO J000004.6-295959", "It is retired"),
        (f"source?catalog=stars&id={BIG}", "Matched to"),
        ("source?catalog=xray&id=α Cen", "This source has no candidate"),
        ("run?name=nothing", "There is no run named nothing"),
    ):
        page.goto(f"#/{address}")
        expect(page.locator("main")).to_contain_text(text)


def test_an_old_run_does_not_speak_of_the_source_that_has_its_id_now(page, db):
    db.ingest(world.xrays(), "a")
    db.match("a", db.ingest(world.optical(), "b"), method="nearest", radius=1, workers=1)
    db.ingest(world.xrays() | {"ra_deg": [10.0] * 5}, "a", replace=True)
    with serving.served(db) as client:
        page.goto(f"{client.base_url}#/source?catalog=a&id=..")
        expect(page.locator(".verdict")).to_have_text(f"Of the source that had this id then: Matched to {BIG + 4}.")
        expect(page.locator(".chart")).to_have_count(0)


def test_the_deep_field(page, db, shared):
    db.ingest(shared / "data/cdfs/csc_cdfs.vot", "csc", area=0.42)
    db.ingest(shared / "data/cdfs/gaia_cdfs.vot", "gaia", area=0.785)
    db.match("csc", "gaia", right_err=0.1)
    with serving.served(db) as client:
        page.goto(str(client.base_url))
        search(page, "2CXO J033202.9")
        follow(page, "2CXO J033202.9-273517")
        expect(page.locator(".verdict")).to_have_text(
            "Matched to 5060510551833683200, with probability 0.973 (definite)."
        )
