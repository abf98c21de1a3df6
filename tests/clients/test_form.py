"""The form, in headless Chromium. XMATCH_SCREENSHOTS names a folder for a picture of each step."""

import os
from pathlib import Path

import pytest
from astropy.table import Table
from playwright.sync_api import expect

from tests.web import chromium, jobs, serving
from tests.web.world import SCRIPT
from xmatch_db.store.transaction import transaction

MINE, THEIRS = jobs.sky()
DROP = """([name, text]) => {
    const data = new DataTransfer();
    data.items.add(new File([text], name));
    return data;
}"""


@pytest.fixture(scope="module")
def portal(module_db):
    module_db.ingest(THEIRS, "theirs")
    module_db.ingest(THEIRS[:10], "another")
    with serving.served(module_db, allow_matches=True, max_upload=1_000_000) as client, chromium.launched() as browser:
        yield browser, str(client.base_url)


@pytest.fixture
def page(portal):
    with chromium.watched_page(*portal) as page:
        page.get_by_role("link", name="Match a table", exact=True).click()
        yield page


def picture(page, name):
    if folder := os.environ.get("XMATCH_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)


def choose(page, name, content):
    page.get_by_label("Table to upload").set_input_files({"name": name, "mimeType": "text/plain", "buffer": content})
    page.get_by_label("Find counterparts in").select_option("theirs")


def press(page, name, role="button"):
    page.locator("main").get_by_role(role, name=name, exact=True).click()


def downloaded(page, name, folder):
    with page.expect_download() as download:
        press(page, name, "link")
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def test_a_file_is_matched_watched_downloaded_and_deleted(page, module_db, tmp_path):
    expect(page.locator(".drop")).to_contain_text("Up to 1 MB and 500,000 rows")
    picture(page, "1-empty")
    choose(page, "mine.fits", jobs.as_bytes(MINE))
    picture(page, "2-chosen")
    with transaction(module_db._server) as tx:
        tx.lock(write=["theirs"], on_wait=print)  # so that the job stays in view
        press(page, "Match")
        expect(page.get_by_role("status")).to_contain_text("Waiting for another command")
        expect(page.get_by_role("progressbar")).to_be_visible()
        picture(page, "3-progress")
    wanted = module_db.crossmatch(MINE, "theirs")
    expect(page.locator(".tiles")).to_contain_text(f"{wanted['p_match'].count()}matched")
    picture(page, "4-done")
    page.get_by_label("Format").select_option("ECSV")
    path = downloaded(page, "Download the table", tmp_path)
    assert path.name == "mine_x_theirs.ecsv"
    jobs.assert_equal(Table.read(path), wanted)
    assert "mine.fits × theirs" in downloaded(page, "Download the report", tmp_path).read_text()

    press(page, "Change something and match again", "link")
    page.reload()
    press(page, "mine.fits", "link")
    expect(page.locator(".tiles")).to_be_visible()
    address = page.url
    press(page, "Delete now")
    expect(page.locator("h1")).to_have_text("Match a table")
    expect(page.get_by_text("Your earlier matches")).to_have_count(0)
    page.goto(address)
    expect(page.get_by_role("alert")).to_contain_text("expired or been deleted")


def test_markup_stays_text_from_the_drop_to_the_report_and_an_error_can_be_mended(page):
    rows = "".join(f"{SCRIPT},{row['ra_deg']},{row['dec_deg']}\n" for row in MINE[:50])
    data = page.evaluate_handle(DROP, [SCRIPT, f"{SCRIPT},x,y\n{rows}"])
    page.locator(".drop").dispatch_event("drop", {"dataTransfer": data})
    expect(page.locator(".drop b")).to_have_text(SCRIPT)
    page.get_by_label("Find counterparts in").select_option("theirs")
    page.get_by_role("radio", name="The nearest source").check()
    page.get_by_role("spinbutton", name="Radius in arcsec").fill("3")
    press(page, "Match")
    expect(page.get_by_role("alert")).to_contain_text(SCRIPT)
    picture(page, "5-failed")

    press(page, "Change something and match again", "link")
    expect(page.get_by_role("spinbutton", name="Radius in arcsec")).to_have_value("3")
    page.get_by_text("Name the columns").click()
    page.get_by_label("Right ascension").fill("x")
    page.get_by_label("Declination").fill("y")
    page.get_by_text("Further options").click()
    page.get_by_label("Further options").fill('join="inner"\nwhere = right.mag < 15')
    picture(page, "6-options")
    press(page, "Match")
    expect(page.locator("th").first).to_have_text(SCRIPT)
    expect(page.locator("td").first).to_have_text(SCRIPT)
    expect(page.locator("h1")).to_have_text(SCRIPT)
    expect(page.locator("main")).to_contain_text("by the method nearest")
    assert page.locator("main script").count() == 0
    picture(page, "7-markup")
    page.set_viewport_size({"width": 400, "height": 800})
    page.emulate_media(color_scheme="dark")
    picture(page, "8-narrow")
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    page.set_viewport_size({"width": 1400, "height": 900})

    page.goto(page.get_by_role("link", name="Open the report").get_attribute("href"))
    expect(page.locator("h1")).to_contain_text("× theirs")
    assert page.locator("script").count() == 0
    picture(page, "9-report")


def test_the_form_says_what_is_wrong_before_a_job_is_made(page):
    press(page, "Match")
    expect(page.get_by_role("alert")).to_have_text("Choose a file first.")
    choose(page, "large.csv", b"1" * 1_000_001)
    press(page, "Match")
    expect(page.get_by_role("alert")).to_contain_text("limit of 1 MB")
    choose(page, "mine.csv", b"ra,dec\n1,2\n")
    page.get_by_text("Further options").click()
    for text, words in (("radius 2", "name=value"), (f"radius={SCRIPT}", f"got '{SCRIPT}'")):
        page.get_by_label("Further options").fill(text)
        press(page, "Match")
        expect(page.get_by_role("alert")).to_contain_text(words)
    page.set_viewport_size({"width": 400, "height": 800})
    picture(page, "10-narrow-form")
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_a_read_only_service_has_no_form(portal, module_db):
    with serving.served(module_db) as client, chromium.watched_page(portal[0], str(client.base_url)) as page:
        expect(page.locator("h1")).to_have_text("Catalogues and matches")
        expect(page.get_by_text("Match a table")).to_have_count(0)
        page.goto("#/match")
        expect(page.get_by_role("alert")).to_contain_text("--allow-matches")
