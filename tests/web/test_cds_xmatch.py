"""The CDS XMatch protocol, request by request. tests/clients has the real clients."""

import gzip
import io
import threading

import anyio
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import votable
from astropy.table import Table
from starlette.exceptions import HTTPException

from tests.catalogs import attach_tables
from tests.web import serving, world
from tests.web.pairs import RADIUS, assert_pairs, expected, targets
from xmatch_db.results.browse import pairs
from xmatch_db.web.admission import HeavyWork, RateLimit, client_name

SYNC = "xmatch/api/v1/sync"
USUAL = {"REQUEST": "xmatch", "distMaxArcsec": RADIUS, "cat2": "vizier:stars", "colRA1": "alpha", "colDec1": "delta"}
SWAPPED = {"cat1": "stars", "cat2": None, "colRA2": "alpha", "colDec2": "delta"}


@pytest.fixture(scope="module")
def portal(world_db):
    with serving.served(world_db, allow_matches=True, match_rate=1000) as client:
        yield client


def as_file(table, format="ascii.csv"):
    file = io.StringIO() if format == "ascii.csv" else io.BytesIO()
    table.write(file, format=format)
    return file.getvalue()


def post(client, files=None, **changed):
    data = {key: value for key, value in (USUAL | changed).items() if value is not None}
    files = {"cat1": as_file(targets())} if files is None else files
    return client.post(SYNC, data=data, files={key: ("my.csv", content) for key, content in files.items()} or None)


def rows(response):
    assert response.status_code == 200, response.text
    return votable.parse_single_table(io.BytesIO(response.content)).to_table(True)


def error(response, status=400):
    assert response.status_code == status, response.text
    return votable.parse(io.BytesIO(response.content)).get_info_by_id("QUERY_STATUS").content


@pytest.mark.parametrize("selection", ["all", "best"])
def test_an_upload_gets_the_pairs_of_brute_force(portal, selection, monkeypatch):
    monkeypatch.setattr(pairs, "_CONES_AT_ONCE", 50)
    monkeypatch.setattr(pairs, "_IDS_AT_ONCE", 40)
    table = rows(post(portal, selection=selection, cols2="remark,source_id,RA_DEG"))
    assert_pairs(table, expected(selection))
    assert table.colnames == ["angDist", "label", "alpha", "delta", "remark", "source_id", "ra_deg"]
    assert table["angDist"].unit == "arcsec"
    stars = world.stars()[table["source_id"] - world.BIG]
    assert list(table["remark"]) == list(stars["remark"]) and list(table["ra_deg"]) == list(stars["ra_deg"])
    order = [(int(row["label"][1:]), row["angDist"]) for row in table]
    assert order == sorted(order)


def test_best_is_of_cat1_when_that_is_the_catalogue(portal, monkeypatch):
    monkeypatch.setattr(pairs, "_CONES_AT_ONCE", 7)
    table = rows(post(portal, {"cat2": as_file(targets(), "votable")}, **SWAPPED, selection="best", cols1="source_id"))
    assert table.colnames == ["angDist", "source_id", "label", "alpha", "delta"]
    assert_pairs(table, expected("star"))
    assert len(expected("star")) < len(expected())


@pytest.mark.parametrize("selection", ["all", "best"])
def test_two_uploads(portal, selection):
    files = {"cat1": as_file(targets()), "cat2": as_file(world.stars()["source_id", "ra_deg", "dec_deg"])}
    table = rows(post(portal, files, cat2=None, colRA2="ra_deg", colDec2="dec_deg", selection=selection))
    assert_pairs(table, expected(selection))


@pytest.mark.parametrize("names", [("xray", "optical"), ("optical", "xray"), ("stars", "masters")])
def test_two_catalogues_by_get(portal, world_db, names):
    given = {"request": "XMATCH", "DISTMAXARCSEC": 4, "Cat1": names[0], "cat2": names[1], "selection": "best"}
    table = rows(portal.get(SYNC, params=given | {"cols1": "source_id", "cols2": "source_id"}))
    first, second = map(world_db.table, names)
    here, there = (SkyCoord(each["ra_deg"], each["dec_deg"], unit="deg") for each in (first, second))
    nearest, apart, _ = here.match_to_catalog_sky(there)
    close = apart.arcsec <= 4
    assert table.colnames == ["angDist", "source_id", "source_id_right"]
    wanted = zip(first["source_id"][close], second["source_id"][nearest[close]], strict=True)
    assert sorted(zip(table["source_id"], table["source_id_right"], strict=True)) == sorted(wanted)


def test_a_cone_limits_cat1_alone(portal):
    cone = {"area": "cone", "coneRA": 0, "coneDec": 20, "coneRadiusDeg": 100 / 3600}
    centre, mine, stars = SkyCoord(0, 20, unit="deg"), targets(), world.stars()
    labels = mine["label"][centre.separation(SkyCoord(mine["alpha"], mine["delta"], unit="deg")).arcsec < 100]
    ids = stars["source_id"][centre.separation(SkyCoord(stars["ra_deg"], stars["dec_deg"], unit="deg")).arcsec < 100]
    every, cone = expected(radius=30), cone | {"distMaxArcsec": 30}
    assert_pairs(rows(post(portal, **cone)), {key: every[key] for key in every if key[0] in labels})
    swapped = rows(post(portal, {"cat2": as_file(mine)}, **SWAPPED, **cone))
    assert_pairs(swapped, {key: every[key] for key in every if key[1] in ids})
    itself = rows(post(portal, {}, cat1="stars", **cone | {"distMaxArcsec": 0.01}))
    assert list(itself["source_id"]) == list(itself["source_id_right"]) == list(ids)


def test_any_index_of_an_attached_table_with_its_own_column_names(db, pg, index_kind):
    stars = world.stars()
    columns = {"Name": [f"Star {each}" for each in stars["source_id"]], "ra": stars["ra_deg"], "dec": stars["dec_deg"]}
    attach_tables.create(pg, "archive.stars", columns | {"Number": stars["source_id"]}, index=index_kind)
    db.attach("archive.stars", "stars", id="Name")
    with serving.served(db, allow_matches=True) as client:
        table = rows(post(client))
        assert rows(post(client, cols1="", cols2="source_id"))["source_id"].tolist() == table["Name"].tolist()
    assert_pairs(table, expected(), "Number")
    assert table.colnames[4:] == ["Name", "ra", "dec", "Number"]


def test_a_master_list_and_sexagesimal_positions(portal):
    table = rows(post(portal, {"cat1": "alpha,delta\n00:00:00,-30:00:00\n,\n12:00:00,+30:00:00\n"}, cat2="masters"))
    assert len(table) and set(table["delta"]) == {"-30:00:00"} and max(table["angDist"]) < 2


@pytest.mark.parametrize("kind", ["csv", "tsv", "json"])
def test_other_formats_hold_the_same_rows(portal, kind):
    response = post(portal, RESPONSEFORMAT=kind)
    if kind == "json":
        found = response.json()
        table = Table(rows=found["data"], names=[each["name"] for each in found["metadata"]])
        assert set(table["flux"]) == {1.5, None}
    else:
        table = Table.read(response.text, format="ascii.csv", delimiter="," if kind == "csv" else "\t")
    assert_pairs(table, expected())


def test_maxrec_cuts_the_rows_and_says_so(portal):
    count = len(expected())
    for most, status in ((0, "OVERFLOW"), (count - 1, "OVERFLOW"), (count, "OK")):
        response = post(portal, MAXREC=most, cols1="", cols2="")
        assert (len(rows(response)), rows(response).colnames) == (most, ["angDist"])
        assert f'name="QUERY_STATUS" value="{status}"' in response.text


@pytest.mark.parametrize("content", ["alpha,delta\n", "alpha,delta\n100,10\n", "alpha,delta,x\n,,1\n"])
def test_no_pairs_is_an_empty_table(portal, content):
    assert len(rows(post(portal, {"cat1": content}))) == 0
    both = {"cat1": as_file(targets()), "cat2": content}
    assert len(rows(post(portal, both, cat2=None, colRA2="alpha", colDec2="delta", selection="best"))) == 0


def test_odd_columns_stay_text_and_refuse_no_row(portal):
    content = f"{world.SCRIPT},alpha,delta,angDist,err,epoch,id\n007,0,20,5,-1,never,x\n007,0,20,5,0,,x\n"
    table = rows(post(portal, {"cat1": content}, distMaxArcsec=60, selection="best", cols2=""))
    assert table.colnames[:5] == ["angDist", world.SCRIPT, "alpha", "delta", "angDist_left"]
    assert list(table[world.SCRIPT]) == ["007", "007"]


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"REQUEST": None}, "lacks REQUEST"),
        ({"distMaxArcsec": "nan"}, "distMaxArcsec must be a number"),
        ({"distMaxArcsec": 3601}, "limit of 3600 arcsec"),
        ({"distMaxArcsec": [1, 2]}, "given twice"),
        ({"selection": "each"}, "selection must be one of all, best"),
        ({"area": "zone"}, "area must be one of allsky, cone"),
        ({"area": "cone"}, "lacks coneRA"),
        ({"RESPONSEFORMAT": "fits"}, "votable, csv, tsv, json"),
        ({"MAXREC": -1}, "MAXREC must be a whole number"),
        ({"colRA1": None}, "lacks colRA1"),
        ({"colRA1": "ra"}, "my.csv has no column 'ra'. Choose from label, alpha, delta"),
        ({"colRA1": "delta"}, "two different columns"),
        ({"cols2": "nothing"}, "stars has no column 'nothing'"),
        ({"cat2": "a\0b"}, "NUL"),
        ({"cat2": "file:///nowhere/t.csv"}, "fetches nothing"),
        ({"cat2": "vizier:http://localhost.invalid/t.csv"}, "fetches nothing"),
    ],
)
def test_a_bad_parameter_is_explained(portal, changed, words):
    assert words in error(post(portal, **changed))


def test_a_bad_table_is_explained(portal, tmp_path):
    assert "my.csv, row 2, column delta" in error(post(portal, {"cat1": "alpha,delta\n1,2\n1,91\n"}))
    assert "my.csv is empty" in error(post(portal, {"cat1": ""}))
    targets().write(path := tmp_path / "private.csv")
    assert "no catalogue" in error(post(portal, cat2=str(path)), 404)


def test_a_remedy_is_one_that_the_protocol_has(portal):
    swapped = post(portal, {"cat2": "alpha,delta\n1,91\n"}, **SWAPPED)
    assert error(swapped).endswith("name the right one with colDec2.")
    message = error(post(portal, {"cat1": "elon,elat\n1,2\n"}, colRA1="elon", colDec1="elat"))
    assert message.endswith("with colRA1 and colDec1.")


def test_a_doubt_about_an_upload_is_told(portal):
    radians = Table({"alpha": np.linspace(0, 6.2, 20), "delta": np.linspace(-1, 1, 20)})
    warning = post(portal, {"cat1": as_file(radians)}).headers["x-query-warning"]
    assert "runs only to 2\\u03c0" in warning and '`position_unit="rad"`' in warning and "/api/v1/jobs" in warning
    assert "x-query-warning" not in post(portal).headers


def test_a_long_text_counts_in_each_pair_that_repeats_it(world_db):
    with serving.served(world_db, allow_matches=True, connections=1, max_upload=10_000) as client:
        files = {"cat1": f"alpha,delta,text\n0,20,{'x' * 9000}\n"}
        assert "limit of 100,000 bytes" in error(post(client, files, distMaxArcsec=100))
        assert len(rows(post(client, files, distMaxArcsec=100, MAXREC=5))) == 5


def test_limits_on_size_rate_and_time(world_db):
    def limited(**limits):
        return serving.served(world_db, allow_matches=True, connections=1, **limits)

    with limited(max_upload=10_000, max_match_rows=125, match_rate=6) as client:
        assert "limit of 10,000 bytes" in error(post(client, {"cat1": b"1" * 10_000}), 413)
        assert "limit of 125 rows" in error(post(client, {"cat1": "alpha,delta\n" + "1,2\n" * 126}))
        assert "unpacks to more than the limit of 100,000" in error(post(client, {"cat1": gzip.compress(b"1" * 10**6)}))
        assert "limit of 125 pairs" in error(post(client, distMaxArcsec=60))
        assert len(rows(post(client, distMaxArcsec=60, selection="best"))) == 120
        assert "limit of 125 rows to search around" in error(post(client, {}, cat1="stars"))
        refused = post(client)
        assert "6 matches a minute" in error(refused, 429) and 0 < int(refused.headers["retry-after"]) <= 60
    with limited(match_timeout=0.001) as client:
        assert "limit of 0.001 s" in error(post(client), 504)


def test_the_rate_is_each_clients_own_in_any_minute():
    now = [0.0]
    rate = RateLimit(2, lambda: now[0])
    for now[0], client in ((0, "a"), (30, "a"), (31, "b"), (60, "a"), (61, "b")):
        rate.admit(client)
    with pytest.raises(HTTPException, match="in 29 s"):
        rate.admit("a")
    assert client_name("2001:db8::1") == client_name("2001:db8::2") != client_name("2001:db8:0:1::1")
    assert client_name("::ffff:192.0.2.1") == "192.0.2.1"


def test_two_requests_work_at_once_and_a_crowd_is_turned_away():
    heavy, go, outcomes = HeavyWork(600), threading.Event(), []

    async def request():
        try:
            outcomes.append(await heavy.run(go.wait))
        except HTTPException as error:
            outcomes.append(error.status_code)

    async def crowd():
        async with anyio.create_task_group() as group:
            for _ in range(2 + 32 + 3):
                group.start_soon(request)
            await anyio.wait_all_tasks_blocked()
            go.set()

    anyio.run(crowd)
    assert outcomes == [503] * 3 + [True] * 34


def test_a_read_only_service_says_how_to_allow_matches(client):
    assert "--allow-matches" in error(post(client), 405)


def test_the_tables_are_listed_and_described(portal):
    def ask(**parameters):
        return portal.get(f"{SYNC}/tables", params=parameters)

    names = ["masters", "optical", "stars", "xray"]
    assert ask(action="getVizieRTableNames", RESPONSEFORMAT="txt").text.splitlines() == names
    assert ask(action="getVizieRTableNames").json() == [each["name"] for each in ask().json()] == names
    assert ask(action="getInfo", tabName="vizier:stars").json()["nbrows"] == 900
    columns = {"action": "getColList", "tabName": "stars"}
    assert rows(ask(**columns)).colnames == ask(**columns, RESPONSEFORMAT="txt").text.split() == world.stars().colnames
    listed = Table.read(ask(**columns, RESPONSEFORMAT="csv").text, format="ascii.csv")
    assert np.array_equal(listed["name"], world.stars().colnames) and listed["datatype"][0] == "long"
    assert "no catalogue" in error(ask(action="getInfo", tabName="gaia"), 404)
    assert "action must be" in error(ask(action="drop"))
