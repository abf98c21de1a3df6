import csv
import gzip
import json
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from astropy.table import Table
from typer.testing import CliRunner

from xmatch_db.cli.csc_xmatch import stand_alone
from xmatch_db.core.notes import Notes
from xmatch_db.formats.csc_xmatch.outputs import FILE_NAMES
from xmatch_db.matching import csc_xmatch as job
from xmatch_db.store.locks import take_lock
from xmatch_db.store.server import Server

NO_RAW = (0, 0, 0)
FWHM, LEVEL_95 = 2.35482, 2.44775


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("list").write_text("a.dat\nb.dat\n")


@pytest.fixture
def run(db_url):
    def invoke(*arguments, code=0, stdin=None):
        words = ["--db", db_url, *(() if stdin else ("-i", "list")), *arguments]
        result = CliRunner().invoke(stand_alone(), words, input=stdin, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke


def write(path, catalog_type, rows, area_arcmin2=3600):
    lines = [(Path(path).stem, catalog_type, "F1", area_arcmin2), *rows]
    Path(path).write_text("".join("\t".join(map(str, line)) + "\n" for line in lines), encoding="utf-8")


def records(name="UniqueXmatchList"):
    return [line.split("\t") for line in Path(name).read_text(encoding="utf-8").splitlines()]


def classes(name="UniqueXmatchList"):
    return {(each[1], each[12]): each[23] + each[24] for each in records(name)}


def source(name, place, east_arcsec=0.0, *, error=(0.3, 0.3, 0), raw=NO_RAW, kind="P"):
    """On the equator, where each place is 0.01 degrees further along."""
    return (name, 10 + place / 100 + east_arcsec / 3600, 0.0, *error, *raw, kind)


def write_scenes():
    """Every kind of record. The combined error is 0.42 arcsec."""
    wide = (3, 3, 0)
    left = [source("007", 0), source("likely", 1, kind="X"), source("torn", 2)]
    left += [source("blurred", 3, raw=wide), source("torn raw", 4, raw=wide), source("unmatched", 5)]
    right = [source("=1", 0, 0.1), source("étoile", 1, 1.0), source("east", 2, 0.3), source("west", 2, -0.31)]
    right += [source("near", 3, 3), source("raw east", 4, 3), source("raw west", 4, -3.1), source("far", 5, 1.8)]
    write("a.dat", "CHANDRA", left)
    write("b.dat", "CHANDRA", right)


def test_the_five_files(run):
    write_scenes()
    printed = run("-prtall").stdout
    assert classes() == {("007", "=1"): "ed", ("likely", "étoile"): "el", ("blurred", "near"): "rr"}
    assert classes("AmbiguousXmatchList") == {("torn", "east"): "ea", ("torn", "west"): "ea"}
    assert classes("AmbiguousXmatchListRaw") == {("torn raw", "raw east"): "ra", ("torn raw", "raw west"): "ra"}
    blurred = records()[2]
    assert blurred[:12] == ["F1", "blurred", "P", "10.03000000", "0.00000000", "0.3", "0.3", "0", "3", "3", "0", "P"]
    assert list(map(float, blurred[26:])) == pytest.approx([3, 3 / math.hypot(3, 0.3)], abs=1e-6)

    torn, torn_raw = records("AmbiguousSourcesCat0")
    assert torn[:5] + torn[9:12] == ["torn", "P", "east", "P", "e", "west", "P", "e"]
    assert torn[6] == records("AmbiguousXmatchList")[0][25]  # set 1 gave this class, and set 2 the next
    assert torn_raw[5:8] == [records("AmbiguousXmatchListRaw")[0][25], "0.000000", "3.000000"]
    assert [each[0] for each in records("AmbiguousSourcesCat1")] == ["east", "raw east", "raw west", "west"]

    considered = [line.split("\t") for line in printed.splitlines() if "\t" in line]
    assert len(considered) == 8
    assert [(each[1], each[12]) for each in considered if each[24] == "-"] == [("unmatched", "far")]
    assert "Classes: d 1, l 1, c 0, k 0, r 1, a 4\nUniqueXmatchList: 3 records" in printed


@pytest.mark.parametrize("swapped", [False, True])
def test_a_source_lists_the_rival_below_the_threshold_that_made_it_ambiguous(run, swapped):
    """In units of the combined error, the rival is 0.7 further than the match, and the last source is not alive."""
    sure = [source(f"sure {place}", place) for place in range(1, 30)]
    near = [source("match", 0, 0.9), source("rival", 0, -1.2), source("too far", 0, 1.46)]
    tables = [[source("torn", 0), *sure], [*near, *sure]][:: -1 if swapped else 1]
    for path, rows in zip(("a.dat", "b.dat"), tables, strict=True):
        write(path, "CHANDRA", rows, area_arcmin2=2)
    run("-pplim", "0.9")
    assert list(classes("AmbiguousXmatchList")) == [("torn", "match")[:: -1 if swapped else 1]]
    (torn,), (match,) = (records(f"AmbiguousSourcesCat{side}") for side in (int(swapped), int(not swapped)))
    assert (torn[0], torn[2::7], match[0], match[2::7]) == ("torn", ["match", "rival"], "match", ["torn"])
    assert 0.25 < float(torn[13]) < 0.9 < float(torn[6])
    assert list(map(float, torn[14:])) == pytest.approx([1.2, 1.2 / math.hypot(0.3, 0.3)], abs=1e-6)


def test_pntsrc_leaves_out_extended_sources_and_galaxies(run):
    write("a.dat", "CHANDRA", [source("p", 0), source("x", 1, kind="X"), source("p2", 2)])
    write("b.dat", "SDSS", [source("s", 0, kind="S"), source("s2", 1, kind="S"), source("g", 2, kind="G")])
    summary = json.loads(run("-pntsrc", "--json").stdout)
    assert classes() == {("p", "s"): "ed"}
    assert [(each["sources"], each["sources_used"]) for each in summary["catalogs"]] == [(3, 2), (3, 2)]


def test_plim_and_pplim_set_the_threshold(run):
    write("a.dat", "CHANDRA", [source(f"a{n}", n) for n in range(3)], 0.02)
    write("b.dat", "CHANDRA", [source("b0", 0), source("b1", 1, 0.1), source("b2", 2, 0.9)], 0.02)
    run("-plim", "0.01", "-pplim", "0")
    first, second, third = (float(each[25]) for each in records())
    assert 0.4 < third < 0.9 * second
    for arguments, count in {
        (): 2,
        ("-plim", "0.01"): 3,
        ("-plim", "0.01", "-pplim", str((first + second) / 2)): 1,
    }.items():
        run(*arguments)
        assert len(records()) == count


@pytest.mark.parametrize(
    ("catalog_type", "row", "ellipse"),
    [
        ("CHANDRA", ("b", "{}", 0.2, 0.4, 0, *NO_RAW, "P"), (0.4, 0.2, 90)),
        ("PANNSTARS", ("b", "{}", 0.4, 0.2, 90, *NO_RAW), (0.4, 0.2, 90)),
        ("SDSS", ("b", "{}", 0.4, 0.2, 33, *NO_RAW, "S"), (0.4, 0.2, 90)),
        ("WISE", ("b", "J1", "{}", 0.4 * FWHM, 0.2 * FWHM, 0, *NO_RAW), (0.4, 0.2, 90)),
        ("GAIA", ("Gaia DR3 1", "b", "{}", 400, 200, 0, *NO_RAW), (0.4, 0.2, 90)),
        ("GAIA", ("Gaia DR3 1", "b", "{}", 400, 800, 0, *NO_RAW), (0.8, 0.4, 0)),
    ],
)
def test_each_type_has_its_own_units_and_axes(run, catalog_type, row, ellipse):
    write("a.dat", "CHANDRA", [source("a", 0)])
    write("b.dat", catalog_type, [[f"{10 + 0.5 / 3600}\t0" if cell == "{}" else cell for cell in row]])
    run("-pntsrc")
    ((*cells, separation, sigmas),) = records()
    assert cells[12] == "b"
    assert list(map(float, cells[16:19])) == pytest.approx(ellipse, rel=1e-5)
    # 0.5 arcsec to the east, where the errors are 0.3 and 0.4.
    assert [float(separation), float(sigmas)] == pytest.approx([0.5, 1], rel=1e-5)


def test_levels_apply_in_and_out(run):
    write("a.dat", "CHANDRA", [source("a", 0, error=(0.3 * LEVEL_95, 0.5, 90), raw=(9, 8, 7))])
    write("b.dat", "CHANDRA", [source("b", 0, 0.5, error=(0.4, 0.4, 0))])
    run("--err-level", "95,1sigma", "--raw-level", "90")
    (record,) = records()
    assert record[5:11] + record[16:18] == ["0.734325", "0.5", "90", "9", "8", "7", "0.4", "0.4"]
    assert float(record[27]) == pytest.approx(1, rel=1e-5)


def test_standard_input_other_encodings_and_gzip(run):
    write_scenes()
    run()
    expected = [records(name) for name in FILE_NAMES]
    Path("a.gz").write_bytes(gzip.compress(Path("a.dat").read_bytes()))
    Path("b b").write_text(Path("b.dat").read_text(encoding="utf-8"), encoding="utf-16", newline="\r\n")
    Path(FILE_NAMES[0]).unlink()
    run(stdin="\ufeffa.gz\r\nb b\r\n")
    assert [records(name) for name in FILE_NAMES] == expected


def test_an_empty_catalogue_gives_five_empty_files(run):
    write_scenes()
    write("b.dat", "GAIA", [])
    assert "no matches: b.dat is empty" in run("-pntsrc").stderr
    assert [records(name) for name in FILE_NAMES] == [[]] * 5


def test_warnings_speak_of_the_files(run):
    write("a.dat", "CHANDRA", [source(f"a{n}", n) for n in range(120)], 1e6)
    write("b.dat", "CHANDRA", [source("b", 0), source("no error", 1, error=("", "", ""))])
    Path("b.dat").write_text(Path("b.dat").read_text().replace("F1", "F2"))
    warnings = run().stderr
    assert "a.dat: the header's area gives 277.8 deg²" in warnings
    assert "1 source of b.dat with no error" in warnings
    assert "different fields" in warnings
    assert "--" not in warnings and "csc_xmatch" not in warnings


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["-plim", "x"], 2, "-plim must be a number"),
        (["-pplim", "1.5"], 2, "-pplim must be a number from 0, up to 1"),
        (["--err-level", "99"], 2, "--err-level must be one of"),
        (["-i", "absent"], 1, "absent does not exist"),
        (["-i", "a.dat"], 1, "a.dat has 7 lines"),
        (["-i", "list"], 1, "b.dat is not a text file in csc-xmatch's format"),
    ],
)
def test_bad_input_is_refused_without_a_database(arguments, code, message):
    write_scenes()
    Table({"ra": [1.0]}).write("b.dat", format="fits", overwrite=True)
    result = CliRunner().invoke(stand_alone(), arguments, catch_exceptions=False)
    assert (result.exit_code, message in result.stderr) == (code, True), result.output
    assert not Path(FILE_NAMES[0]).exists()


def test_the_stand_alone_command_lists_its_options():
    code = "from xmatch_db.cli.csc_xmatch import main; main()"
    printed = subprocess.run([sys.executable, "-c", code, "-U"], capture_output=True, text=True, check=True).stdout
    assert printed.startswith("Usage: csc-xmatch")
    assert {"-i", "-plim", "-pplim", "-prtall", "-pntsrc", "-U"} <= set(printed.split())


def test_the_database_is_left_as_it_was(run, db, pg):
    def state():
        relations = "SELECT oid FROM pg_class WHERE relnamespace::regnamespace::text IN ('catalogs', 'results')"
        return db.list(), sorted(pg.execute(relations))

    for name in ("a", "b"):  # the names in the headers
        db.ingest({"ra": [1.0], "dec": [1.0]}, name, err=1)
    db.match("a", "b")
    before = state()
    write_scenes()
    run()
    assert state() == before

    write("b.dat", "CHANDRA", [source("b", 0, error=(1e9, 1, 0))])
    assert "Error: b.dat: source 1, " in run(code=1).stderr
    assert state() == before
    assert len(records()) == 3


def test_a_killed_runs_tables_are_dropped_but_not_a_live_runs(run, db, pg):
    dead, live = (f"csc_xmatch_{digit * 16}" for digit in "01")
    for name in (dead, live):
        db.ingest({"ra": [1.0], "dec": [1.0]}, f"{name}_0")
    take_lock(pg, f"{live}$scratch", "lock", print)
    write_scenes()
    run()
    assert [each["name"] for each in db.list()] == [f"{live}_0"]


def test_several_may_share_a_database(db, db_url):
    write_scenes()
    with ThreadPoolExecutor(3) as pool:
        summaries = list(pool.map(lambda _: job.csc_xmatch(Server(db_url), Notes(), "list"), range(3)))
    assert [(each["classes"]["a"], each["warnings"]) for each in summaries] == [(4, [])] * 3
    assert db.list() == []


def assert_same_matches(expected, *, tolerance):
    found = {(each[1], each[12]): each for name in FILE_NAMES[:3] for each in records(name)}
    wanted = {(str(row["left_id"]), str(row["right_id"])): row for row in expected}
    assert {ids: each[24] for ids, each in found.items()} == {ids: row["match_class"] for ids, row in wanted.items()}
    for ids, row in wanted.items():
        assert float(found[ids][25]) == pytest.approx(float(row["probability"]), abs=2 * tolerance)
        assert float(found[ids][27]) == pytest.approx(float(row["norm_separation"]), abs=tolerance)


def test_a_crowded_sky_gives_what_match_gives(run, db):
    sky = db.simulate(left_rows=300, right_rows=3000, area=0.01, ra=0)
    raw = ["raw_major_arcsec", "raw_minor_arcsec", "raw_pa_deg"]
    columns = ["source_id", "ra_deg", "dec_deg", "err_major_arcsec", "err_minor_arcsec", "err_pa_deg", *raw]
    for side, path, raw_size in (("left", "a.dat", (1.5, 1.0, 20.0)), ("right", "b.dat", (0.3, 0.3, 0.0))):
        for name, value in zip(raw, raw_size, strict=True):
            sky[side][name] = value
        write(path, "PANSTARRS", sky[side][columns].iterrows(), 36)
        db.ingest(sky[side], side, area=0.01)
    expected = db.match("left", "right").table()
    assert set(expected["match_class"]) >= set("dlca")
    run()
    assert_same_matches(expected, tolerance=1e-6)


def test_the_deep_field(run, db, shared):
    folder = shared / "data/cdfs"
    csc, gaia = (Table.read(folder / name, use_names_over_ids=True) for name in ("csc_cdfs.vot", "gaia_cdfs.vot"))
    db.ingest(folder / "csc_cdfs.vot", "csc", area=0.42)
    db.ingest(folder / "gaia_cdfs.vot", "gaia", area=0.785)
    names = ("name", "ra", "dec", "err_ellipse_r0", "err_ellipse_r1", "err_ellipse_ang")
    rows = [
        (name, ra, dec, r0 / LEVEL_95, r1 / LEVEL_95, angle, *NO_RAW, "P")
        for name, ra, dec, r0, r1, angle in csc.iterrows(*(f"master_source.{name}" for name in names))
    ]
    write("a.dat", "CHANDRA", rows, 0.42 * 3600)
    rows = [(f"Gaia DR3 {row[0]}", *row, 100, 100, 0, *NO_RAW) for row in gaia["source_id", "ra", "dec"].iterrows()]
    write("b.dat", "GAIA", rows, 0.785 * 3600)
    run()
    with (shared / "cases/cdfs_bayes_expected.csv").open() as file:
        assert_same_matches(csv.DictReader(file), tolerance=1e-3)
    assert_same_matches(db.match("csc", "gaia", right_err=0.1, motion="ignore").table(), tolerance=1e-4)
