"""Looking up lists of positions."""

import json

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord, angular_separation
from astropy.table import Table
from scipy.special import erfc

from xmatch_db import InputError, NotFoundError, UsageError
from xmatch_db.catalogs import lookup_search
from xmatch_db.science.lookup import probability
from xmatch_db.store import arrays_io

# CSCview's own factor from a 95% radius to 1 sigma.
SIGMA_PER_R95 = 0.4085389826536349
PAIR = {"name": ["007", "south"], "ra": [15.0, 53.125], "dec": [-0.5, -27.8], "err_ellipse_r0": [2.0, 1.0]}


def scattered(rng, rows):
    """Half across RA 0, and half round a pole."""
    ra = np.concatenate([rng.uniform(-0.01, 0.01, rows // 2) % 360, rng.uniform(0, 360, rows // 2)])
    return {"ra": ra, "dec": np.concatenate([rng.uniform(-0.01, 0.01, rows // 2), rng.uniform(89.99, 90, rows // 2)])}


_rng = np.random.default_rng(2)
CSC = scattered(_rng, 600) | {"source_id": 2**62 + np.arange(600), "err_ellipse_r0": _rng.uniform(2, 9, 600)}
ASKED = scattered(_rng, 200) | {"sigma": np.ma.masked_greater(_rng.uniform(0.5, 3, 200), 2)}


@pytest.fixture(scope="module")
def csc(module_db, index_kind):
    return module_db.ingest(CSC, f"csc_{index_kind}", index=index_kind)


@pytest.fixture(scope="module")
def pair(module_db):
    return module_db.ingest(PAIR, "pair", index="zones")


def test_it_gives_the_brute_force_pairs_and_both_formulas(module_db, csc):
    before = module_db.list()
    found = module_db.lookup(csc, ASKED, radius=6, err="sigma")
    angles = (ASKED["ra"][:, None], ASKED["dec"][:, None], CSC["ra"], CSC["dec"])
    separations = np.degrees(angular_separation(*map(np.radians, angles))) * 3600
    expected = sorted((row, separations[row, source], source) for row, source in np.argwhere(separations <= 6))
    rows, r, sources = map(np.array, zip(*expected, strict=True))
    assert found.colnames == ["input_id", "source_id", "separation_arcsec", "probability"]
    assert (found["input_id"].tolist(), found["source_id"].tolist()) == (
        (rows + 1).tolist(),
        (sources + 2**62).tolist(),
    )
    assert found["separation_arcsec"].unit == "arcsec"
    np.testing.assert_allclose(found["separation_arcsec"], r, rtol=0, atol=1e-9)

    r, cat, user = (
        np.array(found["separation_arcsec"]),
        SIGMA_PER_R95 * CSC["err_ellipse_r0"][sources],
        ASKED["sigma"][rows],
    )
    joint = 2 * cat * user / (cat**2 + user**2) * np.exp(-(r**2) / (2 * (cat**2 + user**2)))
    assert 50 < joint.count() < len(joint) - 50
    np.testing.assert_allclose(found["probability"], joint.filled(erfc(r / (cat * np.sqrt(2)))), rtol=1e-12)
    assert module_db.list() == before


def test_sql_gives_the_same(module_db, csc):
    found = module_db.lookup(csc, ASKED, radius=6, err="sigma")
    in_sql = module_db.sql(
        """SELECT n, near.* FROM unnest($2::float8[], $3::float8[], $4::float8[]) WITH ORDINALITY AS p (a, d, e, n),
           xmatch.lookup($1, a, d, 6, e) AS near ORDER BY n, separation_arcsec""",
        csc.name,
        *(ASKED[name].tolist() for name in ("ra", "dec", "sigma")),
    )
    assert in_sql["source_id"].tolist() == list(map(str, found["source_id"]))
    # The separations differ only as the two positions do in their last bit, which is coarsest at the pole.
    last_bits = 2 * np.spacing(90.0) * 3600
    np.testing.assert_allclose(in_sql["separation_arcsec"], found["separation_arcsec"], rtol=0, atol=last_bits)
    away = in_sql["dec_deg"] < 80
    np.testing.assert_allclose(in_sql["probability"][away], found["probability"][away], rtol=0, atol=1e-12)
    source_err = SIGMA_PER_R95 * CSC["err_ellipse_r0"][found["source_id"] - 2**62]
    expected = probability(in_sql["separation_arcsec"].data, source_err, ASKED["sigma"].filled(np.nan)[in_sql["n"] - 1])
    np.testing.assert_allclose(in_sql["probability"], expected, rtol=1e-12)


def test_100000_positions_take_one_query(module_db, pair, monkeypatch):
    calls, execute = [], arrays_io.execute
    monkeypatch.setattr(arrays_io, "execute", lambda *arguments: calls.append(1) or execute(*arguments))
    positions = {"ra": np.linspace(0, 30, 100_001), "dec": np.full(100_001, -0.5)}
    assert module_db.lookup(pair, positions, radius=0.5)["input_id"].tolist() == [50_001]
    assert len(calls) == 1


def test_a_large_answer_comes_in_pieces_and_in_order(module_db, csc, monkeypatch):
    whole = module_db.lookup(csc, ASKED, radius=20)
    monkeypatch.setattr(lookup_search, "MAX_BATCH_PAIRS", 500)
    with module_db._looked_up(csc, ASKED, radius=20, position=None) as found:
        pieces = [batch["source_id"].to_pylist() for batch in found.batches]
    assert max(map(len, pieces)) <= 1000 < len(whole)
    assert [each for piece in pieces for each in piece] == whole["source_id"].tolist()


@pytest.mark.parametrize(
    "position",
    [
        *("15 -0.5", "15,-0.5", " 15.0, -5e-1 ", "15;−0,5", "15,0 -0,5", "-345 -0.5", "15d -0.5d"),
        *("01:00:00 -00:30:00", "01 00 00 -00 30 00", "01:00:00-00:30:00", "1h00m00s -0d30m00s", "01 00 -00 30"),
        (15, -0.5),
        ("1:00:00", "-0:30:00"),
        (1 * units.hourangle, -30 * units.arcmin),
        SkyCoord(15, -0.5, unit="deg").galactic,
    ],
    ids=str,
)
def test_one_position_in_any_spelling(module_db, pair, position):
    (row,) = module_db.lookup(pair, position=position, radius=1 * units.arcmin)
    assert (row["input_id"], row["source_id"]) == (1, "007") and row["separation_arcsec"] < 1e-6


@pytest.mark.parametrize(
    ("text", "ids", "has_error"),
    [
        ("15.0 -0.5\n53.125 -27.8\n", [1, 2], False),
        ("# my targets\n15.0,-0.5,3\n53.125,-27.8,3\n", [1, 2], True),
        ("a\t15.0\t-0.5\nb\t53.125\t-27.8\n", ["a", "b"], False),
        ("7 15.0 -0.5\n9 53.125 -27.8\n", [7, 9], False),
        ("7 15.0 -0.5 3.0\n7 53.125 -27.8 3.0\n", [7, 7], True),
        ("01:00:00 -00:30:00 3\n03:32:30 -27:48:00 3\n", [1, 2], True),
        ("01 00 00.0, -00 30 00\n03 32 30.0, -27 48 00\n", [1, 2], False),
        ("01 00 00.0 -00 30 00\n03 32 30.0 -27 48 00\n", [1, 2], False),
        ("a 01 00 00.0 -00 30 00\nb 03 32 30.0 -27 48 00\n", ["a", "b"], False),
        ("01 00 00.0 -00 30 00 3\n03 32 30.0 -27 48 00 3\n", [1, 2], True),
        ("15.0 -0.5", [1], False),
        (",a,15.0,-0.5,3,\n,b,53.125,-27.8,,\n", ["a", "b"], True),
    ],
)
def test_plain_lists(module_db, pair, tmp_path, text, ids, has_error):
    (tmp_path / "list.txt").write_text(text)
    found = module_db.lookup(pair, tmp_path / "list.txt", radius=1)
    assert (found["input_id"].tolist(), found["source_id"].tolist()) == (ids, PAIR["name"][: len(ids)])
    sigma = 2 * SIGMA_PER_R95
    assert found["probability"][0] == pytest.approx(6 * sigma / (9 + sigma**2) if has_error else 1)


def test_a_list_with_two_readings_asks(module_db, pair, tmp_path):
    path = tmp_path / "list.txt"
    path.write_text("15 -0.5 2\n")
    with pytest.raises(InputError, match='`id="col1"` or `id="none"`'):
        module_db.lookup(pair, path, radius=1)
    assert len(module_db.lookup(pair, path, radius=1, id="none")) == 1
    assert len(module_db.lookup(pair, path, radius=1, id="col1")) == 0
    path.write_text("1.5 2.5 15.0 -0.5 0.1\n")
    with pytest.raises(InputError, match='ra="col2", dec="col3"'):
        module_db.lookup(pair, path, radius=1)
    assert len(module_db.lookup(pair, path, radius=1, ra="col3", dec="col4")) == 1


def test_an_epoch_or_a_motion_is_not_ignored_in_silence(module_db, pair, caplog):
    module_db.lookup(pair, position="15 -0.5", radius=1, pm="none")
    assert "moves no source" not in caplog.text
    module_db.lookup(pair, position="15 -0.5", radius=1, epoch=2000)
    assert "moves no source" in caplog.text


def test_the_command(db, cli, tmp_path):
    db.ingest({"name": ["=1+1"], "ra": [15.0], "dec": [-0.5]}, "plain", index="zones")
    result = cli("lookup plain --position '15 -0.5' --radius 0")
    assert result.stdout.splitlines() == ["input_id,source_id,separation_arcsec,probability", "1,'=1+1,0.0,"]
    assert "No probability for 1 row" in result.stderr
    assert json.loads(cli("lookup plain - --radius 1 --json", stdin="ra,dec\n1,1\n").stdout) == []

    path, output = tmp_path / "in.csv", tmp_path / "out.fits"
    path.write_text("id,ra,dec\na,15,-0.5\nb,15,-91\n")
    refused = cli(f"lookup plain {path} --radius 1 -o {output}", code=1)
    assert "row 2, column dec" in refused.stderr and "--skip-bad-rows" in refused.stderr and not output.exists()
    assert cli(f"lookup plain {path} --radius 1", code=1).stdout == ""
    assert "Left out 1 bad row" in cli(f"lookup plain {path} --radius 1 -o {output} --skip-bad-rows").stderr
    assert Table.read(output)["input_id"].tolist() == ["a"]
    assert "one of the inputs" in cli(f"lookup plain {path} --radius 1 -o {path}", code=2).stderr


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"position": None}, UsageError, "either a file of positions or `position`"),
        ({"table": ASKED}, UsageError, "either a file of positions or `position`"),
        ({"position": "M31"}, UsageError, "takes RA and Dec"),
        ({"position": "1 2 3"}, UsageError, "takes RA and Dec"),
        ({"position": "15 -1 0.5"}, UsageError, "error goes in `err`"),
        ({"position": "15.0, -0.5, 0.5"}, UsageError, "error goes in `err`"),
        ({"position": (1 * units.m, 1 * units.deg)}, UsageError, "takes RA and Dec"),
        ({"position": "10 95"}, InputError, "position.*declination"),
        ({"radius": -1}, UsageError, "`radius` must be"),
        ({"radius": "nan"}, UsageError, "`radius` must be"),
        ({"err": 0}, UsageError, "above 0"),
        ({"catalog": "other"}, NotFoundError, "no catalogue named other"),
    ],
)
def test_refusals(module_db, pair, arguments, error, message):
    with pytest.raises(error, match=message):
        module_db.lookup(**{"catalog": "pair", "position": "1 1", "radius": 1} | arguments)
