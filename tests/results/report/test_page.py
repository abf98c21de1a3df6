import base64
import json
import sys
from collections import Counter
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from tests.web import chromium
from xmatch_db import simulate
from xmatch_db.render import counts, maps, positions
from xmatch_db.render.canvas import data_url, styled
from xmatch_db.render.cases import draw_case
from xmatch_db.results.report import revisit
from xmatch_db.results.report.verdict import judge
from xmatch_db.science.sky_samples import Frame, binned, by_magnitude

NAMES = ["<script>alert(1)</script>", "x'; drop table y; --", r"$\broken{$ 100% 星"]
ALWAYS = {"normalised", "offsets", "sky", "separations", "mates", "case"}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.figures, self.links, self.text = set(), [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        if tag == "figure":
            self.figures.append(dict(attributes)["class"].split()[0])

    def handle_data(self, text):
        self.text += text

    def drawn_text(self):
        pictures = (base64.b64decode(link.partition(",")[2]) for link in self.links if "svg" in link[:20])
        return "\n".join("".join(ElementTree.fromstring(svg).itertext()) for svg in pictures)


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.setattr(revisit, "_CASES", 1)  # each takes as long to draw as any other figure

    def write(run):
        verdict = run.report(tmp_path / "report.html")
        page = Page((tmp_path / "report.html").read_text("utf-8"))
        assert all(link.startswith("data:") for link in page.links)
        assert "script" not in page.tags
        assert verdict["headline"] in page.text
        return page

    return write


@pytest.fixture(scope="module")
def sky():
    sky = simulate(left_rows=400, right_rows=2000, area=0.02, ra=0, dec=0)
    for table, column in (("left", "source_id"), ("truth", "left_id")):
        sky[table][column] = [f"{NAMES[each % 3]}{each}" for each in sky[table][column]]
    bright = np.isin(sky["right"]["source_id"], sky["truth"]["right_id"])
    sky["right"]["e_gmag"], sky["right"]["gmag"] = 0.1, np.where(bright, 15.5, 19.5)
    sky["right"]["gmag"][::50] = 99
    return sky


@pytest.fixture(scope="module")
def names(load, sky):
    return load(sky)


@pytest.fixture(scope="module")
def bayes(names, match):
    return match(names)


def test_the_page_in_a_browser(bayes, tmp_path):
    verdict, events = bayes.report(tmp_path / "report.html"), []
    with chromium.launched() as browser:
        page = browser.new_page(viewport={"width": 400, "height": 800}, offline=True)
        for kind in ("dialog", "pageerror", "requestfailed"):
            page.on(kind, lambda event: events.append(event))
        page.goto((tmp_path / "report.html").as_uri())
        assert page.locator("h2").first.inner_text() == verdict["headline"]
        figures = page.eval_on_selector_all("figure", "all => all.map(each => each.classList[0])")
        assert set(figures) == ALWAYS | {"strengths", "classes", "magnitudes"}
        assert page.eval_on_selector_all("img", "all => all.every(each => each.naturalWidth > 0)")
        assert all(name in page.locator(".cases").inner_text() for name in NAMES)
        assert page.evaluate("[document.scripts.length, document.documentElement.scrollWidth]") == [0, 400]
    assert events == []


@pytest.mark.parametrize(
    ("method", "options", "more"),
    [
        ("neighbour", {}, {"strengths"}),
        ("counterpart", {"false_rate": True}, {"strengths", "false-rate"}),
        ("nearest", {"radius": 3}, set()),
    ],
)
def test_each_method_has_its_figures(names, match, written, method, options, more):
    run = match(names, method, **options)
    page = written(run)
    assert set(page.figures) == ALWAYS | more | {"magnitudes"}
    assert f"{run.counts['matches']}matches" in page.text
    assert f"gmag in {names[1]}" in page.drawn_text()
    assert ("Candidates of a source" in page.drawn_text()) == (method != "nearest")  # which stores no losers


def test_the_counts_are_those_of_the_results(bayes, gathered):
    (found,), matches, candidates = gathered(bayes).comparisons, bayes.table(), bayes.table("candidates")
    assert found.totals.median_arcsec == pytest.approx(np.median(matches["separation_arcsec"]))
    for histogram, column in ((found.separations, "separation_arcsec"), (found.strengths, "probability")):
        assert list(histogram.matched) == list(np.histogram(matches[column], histogram.edges)[0])
    assert found.strengths.others.sum() == len(candidates) - len(matches)
    assert found.candidates_per_left == Counter(min(n, 6) for n in Counter(candidates["left_id"]).values())
    assert found.matches_per_right == Counter(Counter(matches["right_id"]).values())

    _, _, density_deg2, share = binned(found.sources[1], found.frame, 12)
    assert np.quantile(density_deg2, 0.7) == pytest.approx(2000 / 0.02, rel=0.15)
    assert np.average(share, weights=density_deg2) == pytest.approx(len(set(matches["right_id"])) / 2000)
    edges, total, matched = by_magnitude(found.sources[1])
    assert (edges[0], edges[-1]) == (15, 20)
    assert matched[0] / total[0] > 0.9
    assert matched[-1] / total[-1] < 0.05


def test_the_cases_are_the_closest_contests_drawn_where_they_lie(bayes, gathered, sky):
    cases, candidates = gathered(bayes).comparisons[0].cases, bayes.table("candidates")
    seconds = [
        sorted(group["probability_set1"])[-2]
        for side in ("left_id", "right_id")
        for group in candidates.group_by(side).groups
        if len(group) > 1
    ]
    assert cases[0].candidates[1].strength == max(seconds)
    rows = {row["source_id"]: row for side in ("left", "right") for row in sky[side]}
    for case in cases:
        centre, other = rows[case.source_id], rows[case.candidates[0].source_id]
        here, there = (SkyCoord(row["ra_deg"], row["dec_deg"], unit="deg") for row in (centre, other))
        own, drawn, *_ = draw_case(case).axes[0].patches
        assert drawn.center == pytest.approx([each.arcsec for each in here.spherical_offsets_to(there)], abs=1e-4)
        pa, tip = np.radians(centre["err_pa_deg"]), 2.44775 * centre["err_major_arcsec"]
        assert own.get_patch_transform().transform((1, 0)) == pytest.approx([tip * np.sin(pa), tip * np.cos(pa)], 1e-4)


@pytest.mark.parametrize(("where", "is_whole_sky"), [({"dec": -90, "area": 2}, False), ({"area": 41252}, True)])
def test_maps_of_a_pole_and_of_the_whole_sky_show_where_the_matches_are(load, match, gathered, where, is_whole_sky):
    sky = simulate(left_rows=1500, right_rows=1500, matched=1, **where)
    sky["right"] = sky["right"][sky["right"]["ra_deg"] < 180]
    (found,) = gathered(match(load(sky), "nearest", radius=5)).comparisons
    assert found.frame.is_whole_sky == is_whole_sky
    if not is_whole_sky:
        assert found.frame.dec_deg < -89.5
        assert found.frame.radius_deg < 1.1
        found.frame = Frame(0, -90, 0.8)  # from there, RA 90 is due east
    axes = maps.sky_maps(found).figure.axes[1]
    held = ~np.ma.getmaskarray((axes.images or axes.collections)[0].get_array())[100:-100]
    if not is_whole_sky:
        assert axes.xaxis_inverted()
        held = held[:, ::-1]
    on_the_left, on_the_right = held[:, 60:150].mean(), held[:, 270:360].mean()
    assert (on_the_left, on_the_right) == pytest.approx((0, 1) if is_whole_sky else (1, 0), abs=0.15)


def test_three_catalogues_are_each_tested(module_db, names, sky, match, written, gathered):
    third = sky["right"].copy()
    third["dec_deg"] += 1 / 3600
    run = match([*names, module_db.ingest(third, name="third").name], "counterpart")
    offsets = [each.surroundings.scatter.offset_arcsec[1] for each in gathered(run).comparisons]
    assert offsets == pytest.approx([0, 1], abs=0.15)
    assert written(run).figures.count("offsets") == 2


def test_runs_with_no_matches(module_db, names, load, match, written):
    far = load(simulate(left_rows=1, right_rows=3, ra=200))[0]
    page = written(match([far, names[1]]))
    assert "has no matches" in page.text
    assert "do not overlap" in page.text
    assert page.figures == ["sky"]
    empty = module_db.ingest(simulate()["left"][:0], name="empty").name
    assert written(match([empty, empty], "nearest", radius=1)).figures == []


def test_a_catalogue_against_itself_and_against_its_copy(load, sky, names, match, gathered):
    near = gathered(match([names[1], names[1]], "nearest", radius=2)).comparisons[0].surroundings
    assert near.pairs.separation_arcsec.min() > 0
    copies = gathered(match(load({"left": sky["left"], "right": sky["left"]})))
    assert "copies the other's positions" in judge(copies).findings[0].text
    assert "Offsets" in positions.offsets(copies.comparisons[0]).title


def test_a_catalogue_that_changed_or_went_is_not_drawn(module_db, sky, load, match, written):
    left, right = load(sky)
    run = match([left, right])
    module_db.ingest(sky["left"][:10], name=left, replace=True)
    module_db.drop(right)
    page = written(run)
    assert "This run is out of date" in page.text
    assert page.figures == ["separations", "strengths", "classes", "mates"]


@pytest.mark.parametrize(
    ("options", "label"),
    [
        ({"method": "nearest", "radius": 4}, "Largest separation kept (arcsec)"),
        ({"method": "neighbour"}, "Least score kept"),
    ],
)
def test_the_false_rate_figure_follows_the_truth(names, sky, match, gathered, options, label):
    run = match(names, false_rate=True, **options)
    report, table = gathered(run), run.table()
    shares, kept = counts.false_rate(report.comparisons[0], report.false_rate).figure.axes
    assert shares.get_xlabel() == label
    cuts, truth = kept.lines[0].get_xdata()[:, None], {(row[0], row[1]) for row in sky["truth"]}
    if "radius" in options:
        keeps = np.array(table["separation_arcsec"]) <= cuts
    else:
        scores = {(row[0], row[1]): row["score"] for row in run.table("neighbourhood")}
        keeps = np.array([scores[row[0], row[1]] for row in table]) >= cuts
    false = keeps @ [int((row[0], row[1]) not in truth) for row in table]
    assert list(kept.lines[0].get_ydata()) == list(keeps.sum(axis=1))
    assert false.max() > 30
    assert np.all(abs(shares.lines[0].get_ydata() * keeps.sum(axis=1) - false) < 3 * np.sqrt(false + 1))


def test_text_in_a_figure_is_not_mathematics(bayes, gathered):
    (found,) = gathered(bayes).comparisons
    found.left = NAMES[2] + NAMES[0]
    with styled():
        assert found.left in Page(f'<img src="{data_url(counts.mates(found).figure)}">').drawn_text()


def test_the_command(cli, tmp_path, monkeypatch):
    cli("simulate", "-o", tmp_path, "--left-rows", 5, "--right-rows", 9, "--matched", 0.2)
    cli("match", tmp_path / "sim_left.fits", tmp_path / "sim_right.fits", "--name", "few", "--workers", 1)
    output, kept = tmp_path / "few.html", (tmp_path / "sim_left.fits").read_bytes()
    assert json.loads(cli("report", "few", "-o", output, "--json").stdout)["level"] == "untested"
    page = output.read_bytes()
    assert cli("report", "few", "-o", output).stdout.startswith("There are too few matches")
    assert output.read_bytes() == page

    assert "must end in .html" in cli("report", "few", "-o", tmp_path / "sim_left.fits", code=2).stderr
    assert "no run named sim_left" in cli("report", "sim_left", "-o", output, code=1).stderr
    assert "no folder" in cli("report", "few", "-o", tmp_path / "absent" / "few.html", code=1).stderr
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install 'xmatch-db[report]'" in cli("report", "few", "-o", output, code=1).stderr
    assert (output.read_bytes(), (tmp_path / "sim_left.fits").read_bytes()) == (page, kept)


def test_runs_and_catalogues_in_a_notebook(module_db, sky, bayes, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    table = sky["left"].copy()
    table["note"], table["pointing"] = 1.0, NAMES[0]
    table["note"].description = NAMES[0]
    catalog = module_db.ingest(table, name="described", field="pointing")
    run = module_db.match(catalog, bayes.summary["catalogs"][1], workers=1, left_err=1)
    for shown, parts in ((catalog, ["400 sources", "arcsec"]), (run, ["matches", "Warning: `left_err` changed"])):
        page = Page(shown._repr_html_())
        assert "script" not in page.tags
        assert all(part in page.text for part in [*parts, NAMES[0]])


def test_the_deep_field(shared, module_db, gathered):
    folder = shared / "data" / "cdfs"
    module_db.ingest(folder / "gaia_cdfs.vot", name="gaia")
    module_db.ingest(folder / "csc_cdfs.vot", name="csc")
    ellipse = "err_ellipse_r0,err_ellipse_r1,err_ellipse_ang"
    module_db.ingest(folder / "csc_cdfs.vot", name="misread", err_ellipse=ellipse, err_level="1sigma")
    levels = {}
    for name in ("csc", "misread"):
        verdict = judge(gathered(module_db.match(name, "gaia", right_err=0.1, workers=1)))
        levels[name] = verdict.level
        assert any("motions of gaia went unused" in each.text for each in verdict.findings)
    assert levels == {"csc": "caution", "misread": "problem"}
