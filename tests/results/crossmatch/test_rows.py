"""What `crossmatch` and `group` give, against STILTS, the inputs themselves and simulated truth."""

import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import astropy.units as u
import numpy as np
import pandas as pd
import psycopg
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable, Table, vstack
from astropy.time import Time

import xmatch_db
from tests import brute_force
from tests.needs import need
from xmatch_db import InputError, NameTakenError, UsageError

JOINS = {"left": "all1", "inner": "1and2", "right": "all2", "outer": "1or2", "unmatched": "1not2"}
FINDS = {"best": "best1", "all": "all", "unique": "best"}
SKY = xmatch_db.simulate(left_rows=300, right_rows=1500, area=0.05, seed=4)
pytestmark = pytest.mark.filterwarnings("ignore:Keyword name", "ignore:It is strongly recommended")


def stilts(*arguments):
    need(shutil.which("stilts"), "STILTS")
    return subprocess.run(["stilts", *map(str, arguments)], check=True, capture_output=True, text=True).stdout


def numbers(table, *names):
    """The rows of these columns, with -1 for what is missing."""
    columns = [np.ma.filled(table[name], -1) if name in table.colnames else [-1] * len(table) for name in names]
    return [tuple(map(int, row)) for row in zip(*columns, strict=True)]


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Two files with crowds across RA 0 and at a pole. `a` and `b` number their rows."""
    folder = tmp_path_factory.mktemp("crowded")
    skies = [brute_force.sky(seed, *place, left=120, right=160) for seed, place in enumerate([(0, 10), (50, -90)])]
    for name, parts in zip("ab", zip(*skies, strict=True), strict=True):
        table = vstack(parts)["ra_deg", "dec_deg"]
        table[name] = np.arange(len(table))
        table.write(folder / f"{name}.fits")
    return folder


def needs_second_choice(folder, radius_arcsec):
    """The left and right rows in groups where `unique` gives a right row other than its nearest left one.

    STILTS's `best` first drops all but the nearest pair of each row of the larger table, so it misses those pairs.
    """
    left, right = (
        SkyCoord(t["ra_deg"], t["dec_deg"], unit="deg") for t in map(Table.read, sorted(folder.glob("?.fits")))
    )
    apart = left[:, None].separation(right[None, :]).arcsec
    near, partner = apart <= radius_arcsec, {}
    for _, a, b in sorted((apart[a, b], a, b) for a, b in zip(*np.nonzero(near), strict=True)):
        if a not in partner and b not in partner.values():
            partner[a] = b
    rows = np.isin(np.arange(len(left)), [a for a, b in partner.items() if apart[:, b].argmin() != a])
    for _ in left:
        rows |= near[:, near[rows].any(0)].any(1)
    return set(np.flatnonzero(rows)), set(np.flatnonzero(near[rows].any(0)))


def test_every_join_and_find_mode_gives_the_rows_of_stilts(module_db, crowded):
    def theirs(mode):
        out = crowded / f"{'_'.join(mode)}.csv"
        files = [f"in1={crowded}/a.fits", f"in2={crowded}/b.fits", "values1=ra_deg dec_deg", "values2=ra_deg dec_deg"]
        stilts(
            "tmatch2", *files, *f"matcher=sky params=25 join={JOINS[mode[0]]} find={FINDS[mode[1]]} out={out}".split()
        )
        return numbers(Table.read(out), "a", "b")

    modes, (lefts, rights) = list(product(JOINS, FINDS)), needs_second_choice(crowded, 25)
    assert 0 < len(lefts) < 40
    with ThreadPoolExecutor(2) as pool:
        expected = dict(zip(modes, pool.map(theirs, modes), strict=True))
    assert len({tuple(sorted(rows)) for rows in expected.values()}) == 14  # best and all leave the same rows unmatched
    for (join, find), rows in expected.items():
        ours = module_db.crossmatch(
            crowded / "a.fits", crowded / "b.fits", radius=25, join=join, find=find, tile_rows=100
        )
        assert numbers(ours, "left_row", "right_row") == numbers(ours, "a", "b")
        both = [
            sorted((a, b) for a, b in each if find != "unique" or not (a in lefts or b in rights))
            for each in (numbers(ours, "a", "b"), rows)
        ]
        assert both[0] == both[1], (join, find)


def test_group_gives_the_groups_of_stilts(module_db, crowded):
    arguments = ["matcher=sky", "params=30", "values=ra_deg dec_deg", "action=identify", f"out={crowded}/groups.fits"]
    stilts("tmatch1", f"in={crowded}/b.fits", *arguments)
    theirs = Table.read(crowded / "groups.fits")
    labels = np.where(theirs["GroupID"].mask, -1 - theirs["b"], theirs["GroupID"].filled(0))
    ours = module_db.group(crowded / "b.fits", radius=0.5 * u.arcmin, tile_rows=40)
    assert list(ours["b"]) == list(theirs["b"]) and max(ours["group_size"]) > 4
    assert np.array_equal(*(np.equal.outer(each, each) for each in (labels, ours["group_id"].data)))
    assert list(ours["group_size"]) == list(theirs["GroupSize"].filled(1))
    firsts = module_db.group(crowded / "b.fits", radius=30, one_per_group=True)
    assert list(firsts["b"]) == sorted(np.unique(labels, return_index=True)[1])


def test_the_deep_field_in_one_command(cli, shared, tmp_path):
    folder, out = shared / "data/cdfs", tmp_path / "out.fits"
    printed = cli("crossmatch", folder / "csc_cdfs.vot", folder / "gaia_cdfs.vot", "-o", out).stdout
    given, found = Table.read(folder / "csc_cdfs.vot", use_names_over_ids=True), Table.read(out)
    assert len(found) == 978 and found.colnames[: len(given.colnames)] == given.colnames
    for name in given.colnames:
        assert [each or None for each in found[name].tolist()] == [each or None for each in given[name].tolist()], name
    assert 71 <= (found["p_match"] > 0.9).sum() <= 77 and len(printed.splitlines()) <= 6 and "fitted to" in printed
    assert "rows: 978" in stilts("tpipe", f"in={out}", "omode=count")
    assert "Nothing is stored" in cli("list").stdout


@pytest.mark.parametrize("seed", range(12))
def test_row_i_of_the_result_is_row_i_of_the_input(module_db, seed):
    """Each left row is a copy of one of 30 objects, and object k lies on right row k."""
    random = np.random.default_rng(seed)
    right = Table({"ra": np.linspace(-0.1, 0.1, 30) % 360, "dec": random.uniform(-0.1, 0.1, 30), "k": np.arange(30)})
    which = random.integers(0, 30, random.integers(1, 60))
    left = pd.DataFrame({"ra": right["ra"][which], "dec": right["dec"][which] + 3e-5, "object": which})
    lost = (random.random(len(left)) < 0.2) & (np.arange(len(left)) > 0)
    left.loc[lost, "ra" if seed % 2 else "dec"] = np.nan
    ids = [None, which, [f"s{each}" for each in which], random.integers(0, 9, len(left))][seed % 4]
    if ids is not None:
        left["id"] = ids  # of the object, and so repeated; or shared by different objects
    by_probability = seed % 3 == 0
    labels = which * 7 if by_probability else random.integers(0, 20, len(left))
    left.index = [labels, [f"row {each}" for each in labels]][seed // 6]
    options = {"left_err": 0.2, "right_err": 0.2} if by_probability else {"radius": 1, "tile_rows": 10}
    if by_probability and seed % 4 == 3:  # rows that differ are rivals for one counterpart, unless they may share it
        options["many_to_one"] = True
    found = module_db.crossmatch(left, right, **options)

    assert list(found["left_row"]) == list(range(len(left)))
    assert list(found[found.colnames[0]]) == list(left.index)
    for name in left.columns:
        assert found[name].tolist() == [None if pd.isna(each) else each for each in left[name]]
    assert found["k"].tolist() == found["right_row"].tolist() == np.where(lost, None, which).tolist()


@pytest.mark.parametrize(
    ("ids", "options"),
    [
        (lambda n: n * 3, {"join": "outer"}),
        (lambda n: n * 10**15 % 977_000_000_000_000_001, {"radius": 9, "find": "all", "join": "right"}),
        (lambda n: np.char.add("J", n.astype(str)), {"method": "bayes", "find": "unique"}),
        (None, {"find": "all"}),
    ],
)
def test_rows_that_wait_on_disk_give_the_same_table(module_db, monkeypatch, tmp_path, ids, options):
    for role in ("left", "right"):
        table = SKY[role][[*range(len(SKY[role])), 5, 17, 5]]  # with copies
        numbers = np.asarray(table.columns.pop("source_id"))
        if ids:
            table["id"] = ids(numbers)
        table["dec_deg"][9] = np.nan
        table.write(tmp_path / f"{role}.fits")
    files = tmp_path / "left.fits", tmp_path / "right.fits"
    expected = module_db.crossmatch(*files, **options)
    monkeypatch.setattr("xmatch_db.core.shelf.MEMORY_BYTES", 6000)
    monkeypatch.setattr("xmatch_db.formats.readers.fits.BATCH_ROWS", 70)
    monkeypatch.setattr("xmatch_db.core.shelf._ROWS_AT_ONCE", 110)
    monkeypatch.setattr("xmatch_db.core.shelf._VALUES_AT_ONCE", 200)
    found = module_db.crossmatch(*files, **options)
    assert (~expected["separation_arcsec"].mask).sum() > 150
    assert found.pformat() == expected.pformat()


def test_the_default_gives_the_true_counterparts_beside_the_left_s_own_columns(module_db):
    found = module_db.crossmatch(SKY["left"], SKY["right"])
    own = SKY["left"].colnames
    tail = ["separation_arcsec", "p_match", "p_any", "n_candidates", "left_row", "right_row"]
    assert found.colnames == own + [f"{name}_right" for name in SKY["right"].colnames] + tail
    assert all(
        np.array_equal(found[name], SKY["left"][name]) and found[name].unit == SKY["left"][name].unit for name in own
    )
    matched = found[~found["p_match"].mask]
    assert list(SKY["right"]["source_id"][matched["right_row"]]) == list(matched["source_id_right"])
    true = set(numbers(SKY["truth"], "left_id", "right_id"))
    assert len(true & set(numbers(matched, "source_id", "source_id_right"))) > 0.93 * max(len(true), len(matched))
    assert matched["p_match"].min() >= 0.5 and (matched["p_any"] >= matched["p_match"] - 1e-12).all()

    every = module_db.crossmatch(SKY["left"], SKY["right"], find="all", join="inner")
    assert list(np.bincount(every["left_row"], minlength=300)) == list(found["n_candidates"])
    assert np.bincount(every["left_row"], every["p_match"], 300) == pytest.approx(found["p_any"].filled(0))
    strict = module_db.crossmatch(SKY["left"], SKY["right"], min_probability=0.99, join="unmatched")
    assert list(strict["left_row"]) == list(np.flatnonzero(found["p_match"].filled(0) < 0.99))


@pytest.mark.parametrize(
    ("method", "measures"),
    [("bayes", ["probability", "match_class"]), ("neighbour", ["score"]), ("nearest", [])],
)
def test_each_method_gives_the_matches_of_its_run(module_db, method, measures, index_kind):
    options = {"method": method, "motion": "ignore", "radius": 3 if method == "nearest" else None}
    least = {"min_probability": 0} if method == "bayes" else {}
    found = module_db.crossmatch(SKY["left"], SKY["right"], join="inner", index=index_kind, **options, **least)
    assert found.colnames[found.colnames.index("separation_arcsec") + 1 :][: len(measures)] == measures
    best = module_db.match(SKY["left"], SKY["right"], **options).table("best")
    assert sorted(numbers(found, "source_id", "source_id_right")) == numbers(best, "left_id", "right_id")


def test_unique_uses_each_row_once_with_probabilities_too(module_db):
    near = SKY["left"].copy()
    near["source_id"], near["dec_deg"] = near["source_id"] + 1000, near["dec_deg"] + 1e-5
    left, options = vstack([SKY["left"], near, SKY["left"]]), {"many_to_one": True, "join": "inner"}
    shared, once = (module_db.crossmatch(left, SKY["right"], find=find, **options) for find in ("best", "unique"))
    assert sorted(once["right_row"]) == sorted(set(shared["right_row"])) and len(shared) > 2.5 * len(once)
    assert all(row["p_match"] == shared["p_match"][shared["right_row"] == row["right_row"]].max() for row in once)


def test_errors_are_learned_as_in_a_stored_run(module_db):
    """Faint sources scatter ten times as far, which only the column of magnitudes can tell."""
    random = np.random.default_rng(1)
    right = Table(
        {"ra": random.uniform(10, 10.3, 900), "dec": random.uniform(0, 0.3, 900), "G mag": random.uniform(10, 20, 900)}
    )
    scatter_deg = np.where(right["G mag"] > 15, 1, 0.1) / 3600
    left = Table({name: random.normal(right[name], scatter_deg) for name in ("ra", "dec")})
    found = module_db.crossmatch(left, right)
    run = module_db.match(left, right, method="counterpart")
    assert "magnitude" in " ".join(run.summary["notes"])
    assert np.ma.compressed(found["p_match"]) == pytest.approx(run.table("best")["probability"].data, abs=1e-12)


def test_three_tables(module_db):
    third = SKY["right"][::2]["source_id", "ra_deg", "dec_deg"]
    third["source_id"] = [f"t{each}" for each in third["source_id"]]
    found = module_db.crossmatch(SKY["left"], SKY["right"], third, join="outer", right_options={"right2.err": 0.3})
    both = found[~(found["right_row"].mask | found["right2_row"].mask)]
    assert len(both) > 60 and np.mean(both["right_row"] == 2 * both["right2_row"]) > 0.97
    assert list(both["source_id_right2"]) == list(third["source_id"][both["right2_row"]])
    for name, table in zip(("left_row", "right_row", "right2_row"), (SKY["left"], SKY["right"], third), strict=True):
        assert sorted(found[name].compressed()) == list(range(len(table)))


def test_an_astropy_table_comes_back_as_it_was_given(module_db):
    left = QTable({"where": SkyCoord([10, 20], [5, 6], unit="deg", frame="galactic"), "Name": [" a ", ""]})
    left["when"], left["spectrum"] = Time([2001, 2002], format="jyear"), np.ones((2, 3)) * u.Jy
    left["separation_arcsec"] = np.array([1, 2], "u1")
    right = {"ra": left["where"].icrs.ra[1:], "dec": left["where"].icrs.dec[1:], "name": ["x"], "name_right": [1]}
    found = module_db.crossmatch(left, right, radius=1 * u.mas)
    assert found.colnames[5:10] == ["ra", "dec", "name_right2", "name_right", "separation_arcsec_2"]
    assert found["where"].frame.name == "galactic" and found["spectrum"].shape == (2, 3)
    assert list(found["Name"]) == [" a ", ""] and found["separation_arcsec"].dtype == "u1"
    assert found["name_right2"].tolist() == [None, "x"]


def test_stored_attached_and_master_list_inputs(db, db_url):
    detections = {"obi": [1, 2, 1], "id": ["a", "b", "c"], "ra": [10.0, 10.0, 11.0], "dec": [0.0] * 3, "e": [1.0] * 3}
    db.merge(detections, into="m", err="e", obi="obi")
    stored = db.ingest(
        {"Name": ["z", "y"], "RA": [11.0, 12.0], "Dec": [0.0] * 2, "R95": [5.0] * 2}, "s", err="R95", err_level=95
    )
    with psycopg.connect(db_url, autocommit=True) as pg:
        pg.execute('CREATE TABLE t (id text COLLATE "POSIX" PRIMARY KEY, ra float8, dec float8, "V" real)')
        pg.execute("INSERT INTO t VALUES ('q', 12, 0, 1.5), ('p', 10, 0, 2.5)")
    db.attach("t", "t", index="zones")
    db.sql("INSERT INTO t VALUES ('r', 11, 0, 3.5)")  # unknown to its record
    found = db.crossmatch(stored, "t", radius=1, where="right.V > 1")
    assert [tuple(row) for row in found["Name", "R95", "id", "V"]] == [("y", 5, "q", 1.5), ("z", 5, "r", 3.5)]
    assert found["left_row"].mask.all() and found["right_row"].mask.all()
    found = db.crossmatch("t", "m", radius=1, join="outer")
    assert found["ra"].tolist() == [10, 12, 11] and found["ra_deg"].tolist() == pytest.approx([10, None, 11])
    assert db.crossmatch("m", "s", radius=1, join="right")["Name_right"].tolist() == ["z", "y"]
    assert list(db.group("t", radius=3700)["group_size"]) == [3, 3, 3]
    with pytest.raises(UsageError, match="s is stored, so it takes no left options"):
        db.crossmatch("s", "t", left_options={"err": 1})


def test_keep_stores_the_run_that_match_would_make(db, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SKY["left"].write("x.fits")
    vstack([SKY["right"], SKY["right"][:700]]).write("o.fits")
    db.match("x.fits", "o.fits", method="counterpart", name="plain")
    printed = cli("crossmatch x.fits o.fits --keep Mine -o out.vot --report out.html").stdout
    assert "Kept as the run mine" in printed and "Report in out.html" in printed
    kept, found = db.run("mine").table("best"), Table.read("out.vot")
    assert numbers(kept, "left_id", "right_id") == sorted(
        numbers(found[~found["p_match"].mask], "source_id", "source_id_right")
    )
    assert list(kept["probability"]) == list(db.run("plain").table("best")["probability"])
    assert not [each for each in db.list() if "out of date" in each["about"]]
    with pytest.raises(NameTakenError, match="`replace=True`, or choose another `keep`"):
        db.crossmatch("x.fits", "o.fits", keep="mine")
    every = db.crossmatch("x.fits", "o.fits", radius=2, find="all", keep="mine", replace=True, workers=2, tile_rows=100)
    assert numbers(every, "left_row", "right_row") == numbers(
        db.crossmatch("x.fits", "o.fits", radius=2, find="all"), "left_row", "right_row"
    )
    assert every["right_row"].max() > len(SKY["right"])


def test_what_keep_does_with_copies_never_reaches_a_later_match(db, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.csv").write_text("name,ra,dec\na,10,0\na,10,0\n")
    (tmp_path / "o.csv").write_text("ra,dec\n10,0\n")
    for name in ("first", "second"):
        assert db.crossmatch("x.csv", "o.csv", radius=1, keep=name)["right_row"].tolist() == [0, 0]
    assert not [each for each in db.list() if "out of date" in each["about"]]
    assert db.match("x.csv", "o.csv", method="nearest", radius=1).table()["left_id"].tolist() == ["a"]


def test_warnings_say_which_table_in_memory_they_mean(module_db, caplog):
    odd = {"ra": [10.0], "dec": [0.0], "err": [1.0], "spectrum": np.ones((1, 3))}
    module_db.crossmatch(odd, dict(odd), radius=1)
    for name in ("left table", "right table"):
        assert f"the columns of {name} that hold arrays" in caplog.text and f"{name}: loaded without" in caplog.text


def test_a_report_and_a_false_rate_need_nothing_stored(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SKY["left"].write("x.csv")
    SKY["right"].write("o.csv")
    lines = cli("crossmatch x.csv o.csv --radius 2 --false-rate --report r.html").stdout.splitlines()
    assert "false pairs, by shifted positions" in lines[3] and lines[6].split()[0] == "source_id"
    assert "x.csv × o.csv" in (tmp_path / "r.html").read_text() and "Nothing is stored" in cli("list").stdout


def test_bad_rows_are_given_back_with_a_warning(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "b.csv").write_text("ra,dec\n10,0\n")
    done = cli("crossmatch - b.csv --radius 1 -l ra=x -l dec=y -o out.csv", stdin="x,y,n\n10,95,=a\n10,0,b\n,0,c\n")
    assert "2 rows took no part" in done.stderr and "row 1, column y" in done.stderr and "rejects" not in done.stderr
    assert Table.read("out.csv")["right_row"].tolist() == [None, 0, None]


def test_a_result_that_is_matched_again_says_which_columns_are_new(module_db, caplog):
    star = {"ra": [10.0], "dec": [0.0]}
    first = module_db.crossmatch(star, star | {"dec": [1e-4]}, radius=1)
    assert "already has" not in caplog.text
    second = module_db.crossmatch(first, star, radius=1)
    assert "For this result, read separation_arcsec_2, left_row_2, right_row_2." in caplog.text
    assert list(second["separation_arcsec", "separation_arcsec_2"][0]) == pytest.approx([0.36, 0])
    module_db.group(star | {"group_id": [7]}, radius=1)
    assert "already has group_id. For this result, read group_id_2." in caplog.text


def test_empty_tables(module_db):
    for left, right in ((SKY["left"][:0], SKY["right"]), (SKY["left"], SKY["right"][:0])):
        assert len(module_db.crossmatch(left, right)) == len(left)
        assert len(module_db.crossmatch(left, right, neighbours=1, join="outer")) == len(left) + len(right)
    assert len(module_db.group(SKY["left"][:0], radius=1)) == 0


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"radius": 1, "min_probability": 0.5}, UsageError, "gives none"),
        ({"min_probability": 50}, UsageError, "up to 1"),
        ({"join": "all1"}, UsageError, "left, inner, right, outer, unmatched"),
        ({"scheduler": "nowhere"}, UsageError, "add `keep=NAME`"),
        ({"left_options": {"eror": 1}}, UsageError, "Did you mean 'err'"),
        ({"right_options": {"right2.err": 1}}, UsageError, "no right input has that name"),
        ({"left_options": {"ra": "dec_deg", "dec": "ra_deg"}}, InputError, "No row of left table can be used"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(module_db, options, error, words):
    with pytest.raises(error, match=words):
        module_db.crossmatch(SKY["left"], SKY["right"], **options)
