"""The JSON API, against what the Python verbs give."""

import json
import math

import pytest

from tests.web import serving, world
from tests.web.serving import fetch, items
from tests.web.world import BIG, INJECTION, ODD_IDS, SCRIPT
from xmatch_db import UsageError
from xmatch_db.results.browse.pages import cursor_for
from xmatch_db.results.browse.positions import position_in_name, typed_position

RETIRED = "CXO J000004.6-295959"


def test_the_listings_page_through_everything(client):
    assert [each["name"] for each in items(client, "catalogs", limit=3)] == ["masters", "optical", "stars", "xray"]
    assert [each["name"] for each in items(client, "runs", limit=1)] == ["bayes", "counterpart", "crowd", "neighbour"]
    assert [each["name"] for each in fetch(client, "runs/bayes")["tables"]] == ["matches", "candidates", "best"]
    assert fetch(client, "catalogs/stars")["row_count"] == 900


def test_pages_hold_every_row_once_even_where_an_id_repeats(client, world_db):
    assert [row["source_id"] for row in items(client, "catalogs/xray/sources", limit=1)] == sorted(ODD_IDS)
    for run, table, limit in (("crowd", "pairs", 101), ("counterpart", "counterparts", 1), ("bayes", "matches", 2)):
        stored = json.loads(json.dumps(world_db.table(run, table)["left_id", "right_id"].as_array().tolist()))
        served = [(row["left_id"], row["right_id"]) for row in items(client, f"runs/{run}/tables/{table}", limit=limit)]
        assert len(served) == len(set(served))
        assert set(served) == {(str(left), right and str(right)) for left, right in stored}
    assert items(client, "runs/bayes/tables/matches", match_class="a") == []


def test_no_number_is_too_large_or_strange_for_javascript(client):
    def safe(text):
        assert abs(int(text)) < 2**53

    paths = ["catalogs/stars/sources", "catalogs/stars/cone?ra_deg=0&dec_deg=20&radius_arcsec=99"]
    paths += ["runs/crowd/tables/pairs", f"runs/crowd/matches?id={BIG}", f"catalogs/stars/search?q={BIG}"]
    for path in paths:
        text = client.get(f"api/v1/{path}").raise_for_status().text
        json.loads(text, parse_int=safe, parse_constant=pytest.fail)
        assert f'"{BIG // 1000}' in text
    row = fetch(client, "catalogs/stars/source", id=BIG + 1)
    assert (row["source_id"], row["obs_id"], row["flux"]) == (str(BIG + 1), str(BIG - 1), None)


@pytest.mark.parametrize("source_id", ODD_IDS)
def test_odd_ids_stay_text(client, source_id):
    assert fetch(client, "catalogs/xray/source", id=source_id)["source_id"] == source_id
    assert [each["source_id"] for each in fetch(client, "catalogs/xray/search", q=source_id)["items"]] == [source_id]
    assert source_id in [each["source_id"] for each in fetch(client, "runs/bayes/matches", id=source_id)["sources"]]
    assert source_id in fetch(client, "catalogs/stars/source", 404, id=source_id)["error"]


@pytest.mark.parametrize(("run", "side"), [("bayes", "left"), ("counterpart", "left"), ("neighbour", "right")])
def test_a_sources_matches_are_those_of_explain(client, world_db, run, side):
    found = fetch(client, f"runs/{run}/matches", id=SCRIPT, side=side)
    assert [pair["why"] for pair in found["candidates"]] == [pair["why"] for pair in world_db.explain(run, SCRIPT)]
    assert set(found["candidates"][0]["ids"]) == {SCRIPT, str(BIG)}
    assert found["candidates"][0]["matched"]
    east, north = next((s["east_arcsec"], s["north_arcsec"]) for s in found["sources"] if s["source_id"] == str(BIG))
    assert (east, north) == pytest.approx((0.4, 0), abs=1e-5)


def test_a_losing_candidate_is_shown_with_its_rival(client):
    found = fetch(client, "runs/counterpart/matches", id=BIG + 1, side="right")
    assert [(pair["ids"], pair["matched"]) for pair in found["candidates"]] == [([SCRIPT, str(BIG + 1)], False)]
    assert [(pair["ids"], pair["matched"]) for pair in found["rivals"]] == [([SCRIPT, str(BIG)], True)]


@pytest.mark.parametrize(("run", "side"), [("bayes", "right"), ("neighbour", "left")])
def test_a_moving_source_is_charted_where_the_match_compared_it(client, run, side):
    found = fetch(client, f"runs/{run}/matches", id=BIG + 3, side=side)
    star, xray = sorted(found["sources"], key=lambda each: each["catalog"])
    # It lies 4.5″ east in 2016, and has moved 4″ since 2000.
    assert (star["east_arcsec"], star["moved"]["east_arcsec"]) == pytest.approx((4, 0), abs=1e-5)
    assert (xray["east_arcsec"], found["candidates"][0]["separation_arcsec"]) == pytest.approx((-0.5, 0.5), abs=1e-5)
    assert (star["err_major_arcsec"], star["error_assumed"]) == (0.1, True)


def test_a_third_catalogue_has_its_motions_and_its_rivals(db):
    xrays = {name: values[:2] for name, values in world.xrays().items()} | {"dec_deg": [2.05, 2.05 + 1 / 3600]}
    db.ingest(xrays | {"pmra_masyr": [math.nan] * 2, "pmdec_masyr": [math.nan] * 2}, "xray", area=0.01)
    db.ingest({"ra_deg": [150.0], "dec_deg": [2.0]}, "radio", err=0.1, area=0.01)
    db.ingest(world.optical() | {"dec_deg": [2.0, 2.01, 2.02, 2.05, 2.06]}, "optical", err=0.1, area=0.01)
    db.match("xray", "radio", "optical", name="three", method="counterpart", workers=1)
    with serving.served(db) as client:
        found = fetch(client, "runs/three/matches", id=SCRIPT)
    (star,) = (each for each in found["sources"] if each["catalog"] == "optical")
    assert (star["east_arcsec"], star["moved"]["east_arcsec"]) == pytest.approx((4.5, 0.5), abs=1e-3)
    assert [pair["ids"] for pair in found["rivals"]] == [[INJECTION, None, str(BIG + 3)]]


def test_north_turns_across_the_pole(client):
    found = fetch(client, "catalogs/stars/cone", ra_deg=0, dec_deg=89.99, radius_arcsec=100)["items"]
    assert len(found) > 10
    for each in found:  # its north points at the pole, which is 36″ up the chart
        bearing_deg = math.degrees(math.atan2(-each["east_arcsec"], 36 - each["north_arcsec"]))
        assert (each["turn_deg"] - bearing_deg + 180) % 360 == pytest.approx(180, abs=1e-3)


def test_lookup_gives_the_sql_functions_rows(client, world_db):
    positions = [{"id": INJECTION, "ra_deg": 150, "dec_deg": 2.0001, "err_arcsec": 1}, {"ra_deg": 150, "dec_deg": 2.05}]
    found = client.post("api/v1/catalogs/xray/lookup", json={"radius_arcsec": 5, "positions": positions}).json()[
        "items"
    ]
    assert [(row["input_id"], row["source_id"]) for row in found] == [(INJECTION, SCRIPT), ("2", "..")]
    assert found[0]["probability"] == pytest.approx(math.exp(-(0.36**2) / 4))


def test_a_group_is_numbered_as_the_review_command_numbers_it(client, world_db):
    (entry,) = items(client, "lists/masters/reviews")
    found, shown = (
        fetch(client, f"lists/masters/reviews/{entry['review_id']}"),
        world_db.review_show("masters", entry["review_id"]),
    )
    assert [(each["number"], each["source_id"], each["master_ids"]) for each in found["detections"]] == [
        (each["number"], each["source_id"], [str(each["master_id"])]) for each in shown["detections"]
    ]
    name = found["masters"][0]["name"]
    master = fetch(client, f"lists/masters/masters/{name}")
    assert (master["properties"]["provisional"], master["current"][0]["name"]) == (True, name)
    assert fetch(client, "lists/masters")["open_reviews"] == 1


def test_a_retired_name_still_has_a_history(client):
    events = fetch(client, f"lists/masters/masters/{RETIRED}/history")["events"]
    assert [each["event"] for each in events] == ["created", "released", "retired"]
    assert fetch(client, f"lists/masters/masters/{events[0]['master_id']}")["properties"] is None


def test_the_feed_resumes(client, world_db):
    first = fetch(client, "feed", limit=2)
    rest = fetch(client, "feed", after=first["position"])
    expected = [(str(each["position"]), each["event"]) for each in world_db.feed()]
    assert [(each["position"], each["event"]) for each in first["items"] + rest["items"]] == expected
    assert fetch(client, "feed", after=rest["position"]) == {"items": [], "position": expected[-1][0]}


@pytest.mark.parametrize(
    ("catalog", "text", "expected"),
    [
        ("xray", "150 +2.0", [SCRIPT]),
        ("xray", "2CXO J100000.0+020100", [INJECTION]),
        ("xray", "<scr", [SCRIPT]),
        ("xray", "%", []),
        ("optical", f"Gaia DR3 {BIG}", [str(BIG)]),
        ("optical", "9" * 19, []),
        ("masters", "1", ["1"]),
        ("masters", "M 1", []),
    ],
)
def test_search(client, catalog, text, expected):
    assert [each["source_id"] for each in fetch(client, f"catalogs/{catalog}/search", q=text)["items"]] == expected


@pytest.mark.parametrize(
    "text",
    ["52.5 -0.5", "52.5, −0.5", "52.5d -.5d", "03:30:00 -00:30:00", "3 30 0 -0 30 0", "3h30m-0d30m", "52d30m -0°30′"],
)
def test_positions_are_read_as_people_type_them(text):
    assert typed_position(text) == pytest.approx((52.5, -0.5))


def test_what_is_no_position():
    assert typed_position("03 30 00 27 30 00") == position_in_name("4XMM J033000.0+273000A") == (52.5, 27.5)
    assert [typed_position(text) for text in ("M 31", "12", "NGC 188-12", "3 70 0 +1 0 0", " ")] == [None] * 5
    with pytest.raises(UsageError, match="not on the sky"):
        typed_position("25:00:00 +01:00:00")


@pytest.mark.parametrize(
    ("path", "status", "message"),
    [
        ("catalogs/nothing", 404, "Choose from: masters"),
        (f"catalogs/{INJECTION}/sources", 404, "no catalogue"),
        ("runs/stars", 404, "no run"),
        ("runs/bayes/tables/pg_user", 404, "Choose from: matches"),
        ("runs/bayes/matches?id=nobody", 404, "no source nobody"),
        ("runs/bayes/matches?id=1&side=up", 400, "left, right"),
        ("runs/crowd/tables/pairs?match_class=d", 400, "no match classes"),
        ("lists/stars", 404, "no master list"),
        ("lists/masters/masters/nobody", 404, "no master"),
        ("lists/masters/reviews/99", 404, "no review"),
        ("catalogs/stars/sources?limit=11", 400, "limit of 10 rows"),
        ("catalogs/stars/sources?limit=0", 400, "limit:"),
        ("catalogs/stars/sources?cursor=zzz", 400, "not a cursor"),
        (f"catalogs/stars/sources?cursor={cursor_for('stale', '1')}", 409, "replaced"),
        ("catalogs/stars/cone?ra_deg=nan&dec_deg=0&radius_arcsec=1", 400, "ra_deg:"),
        ("catalogs/stars/cone?ra_deg=0&dec_deg=0&radius_arcsec=361", 400, "limit of 360 arcsec"),
        ("catalogs/xray/source?id=%00", 400, "NUL"),
        ("feed?after=9999", 404, "feed ends"),
        ("sql?q=select", 404, "Not Found"),
    ],
)
def test_a_refusal_names_its_cause(strict, path, status, message):
    response = strict.get(f"api/v1/{path}")
    assert (response.status_code, response.headers["content-type"]) == (status, "application/json")
    assert message in response.json()["error"]


def test_lookup_has_limits(strict):
    def post(**body):
        response = strict.post("api/v1/catalogs/stars/lookup", headers={"content-type": "application/json"}, **body)
        return response.status_code, response.json()["error"]

    centre = dict(zip(("ra_deg", "dec_deg"), world.PATCHES[0], strict=True))
    too_large = 413, "The body is above this service's limit of 1,000 bytes."
    assert post(json={"radius_arcsec": 1, "positions": [centre] * 50}) == too_large
    assert post(content=iter([b" " * 600] * 2)) == too_large
    assert "limit of 10 rows" in post(json={"radius_arcsec": 300, "positions": [centre]})[1]
    assert "positions.0.dec_deg" in post(json={"radius_arcsec": 1, "positions": [centre | {"dec_deg": 91}]})[1]
    assert post(content=b"{")[0] == 400


def test_openapi_describes_every_route_and_only_lookup_takes_a_body(client):
    paths = fetch(client, "openapi.json")["paths"]
    assert {"/scs/{catalog}", "/health", "/api/v1/feed"} <= set(paths)
    assert all(route["description"] for methods in paths.values() for route in methods.values())
    assert [path for path, methods in paths.items() if set(methods) != {"get"}] == ["/api/v1/catalogs/{catalog}/lookup"]
