"""One simulated job on disk, the commands that do it, and checks of their answers against its truth."""

import sys
from pathlib import Path

import numpy as np
from astropy.table import Table

import xmatch_db
from tests.benchmarks.processes import run

BIN = Path(sys.executable).parent
STANDARD = {"left_rows": 1_000_000, "right_rows": 2_000_000, "area": 90, "matched": 0.7}
STANDARD |= {"left_err": 0.3, "right_err": 0.2, "axis_ratio": 1}
RADIUS_ARCSEC = 2

_ERRORS = "-l", "err=ERR", "-r", "err=ERR"

_ASTROPY = f"""
import sys
import astropy.units as u
from astropy.coordinates import SkyCoord, search_around_sky
from astropy.table import Table, hstack
left, right = map(Table.read, sys.argv[1:])
places = (SkyCoord(each["RA"], each["DEC"], unit="deg") for each in (left, right))
i, j, apart, _ = search_around_sky(*places, {RADIUS_ARCSEC} * u.arcsec)
joined = hstack([left[i], right[j]], metadata_conflicts="silent")
joined["Separation"] = apart.arcsec
joined.write("astropy.fits", overwrite=True)
"""


def keys(left_id, right_id):
    return np.asarray(left_id, np.int64) << 32 | np.asarray(right_id, np.int64)


def _separation(table):
    return "Separation" if "Separation" in table.colnames else "separation_arcsec"


class Contest:
    """The files are in random row order, with an id, a position, a circular error, and any further `columns`."""

    def __init__(self, folder, where=None, simulate=xmatch_db.simulate, columns=4, **sky):
        folder.mkdir(mode=0o711)
        folder.chmod(0o711)
        self.folder, self.sky, self.where = folder, STANDARD | sky, where or folder / "db"
        self.columns = columns
        self.db = xmatch_db.connect(self.where)
        self.db.list()
        made = simulate(**self.sky)
        self.truth = keys(made["truth"]["left_id"], made["truth"]["right_id"])
        for side in ("left", "right"):
            table = Table(list(made[side].itercols())[:columns], copy=False)
            table.rename_columns(table.colnames[:4], ["ID", "RA", "DEC", "ERR"])
            for column in table.itercols():
                column.description, column.meta = None, {}
            table.meta = {"EXTNAME": side.upper(), "SKYAREA": float(self.sky["area"])}
            table.write(folder / f"{side}.fits")

    def ours(self, *arguments):
        return run(BIN / "xmatch-db", "--db", self.where, *arguments, cwd=self.folder)

    def ingest(self, *options):
        left, right = (
            self.ours("ingest", f"{side}.fits", "--err", "ERR", "--replace", *options) for side in ("left", "right")
        )
        return left.then(right)

    def match(self, method, *options):
        own = {"nearest": ["--radius", RADIUS_ARCSEC, "--find", "all"], "neighbour": ["--motion", "ignore"]}
        options = "--method", method, "--name", method, "--replace", *own.get(method, []), *options
        return self.ours("match", "left", "right", *options)

    def crossmatch_pairs(self, suffix=".fits"):
        pairs = "--radius", RADIUS_ARCSEC, "--find", "all", "--join", "inner"
        return self.ours("crossmatch", f"left{suffix}", f"right{suffix}", *_ERRORS, *pairs, "-o", "pairs.fits")

    def crossmatch_likely(self):
        return self.ours("crossmatch", "left.fits", "right.fits", *_ERRORS, "-o", "likely.fits")

    def match_files(self):
        """With nothing stored beforehand, since a match would use the catalogues of an earlier round."""
        for each in sorted(self.db.list(), key=lambda each: each["name"] in ("left", "right")):
            self.db.drop(each["name"])
        return self.ours("match", "left.fits", "right.fits", *_ERRORS)

    def export(self):
        return self.ours("export", "left_right", "--with-columns", "all", "-o", "exported.fits")

    def match_and_export(self):
        return self.match_files().then(self.export())

    def stilts(self, by_errors=False, suffix=".fits"):
        sky = ["matcher=sky", f"params={RADIUS_ARCSEC}", "values1=RA DEC", "values2=RA DEC"]
        errors = ["matcher=skyerr", "params=5", "values1=RA DEC 5*ERR", "values2=RA DEC 5*ERR"]
        files = [f"in1=left{suffix}", f"in2=right{suffix}", "out=stilts.fits"]
        return run(
            "stilts", "tmatch2", *files, *(errors if by_errors else sky), "find=all", "progress=none", cwd=self.folder
        )

    def astropy(self, suffix=".fits"):
        return run(sys.executable, "-c", _ASTROPY, f"left{suffix}", f"right{suffix}", cwd=self.folder)

    def nway(self):
        (self.folder / "I_will_check_for_NWAY_updates_myself_thank_you").touch()
        files = "left.fits", ":ERR", "right.fits", ":ERR", "--out", "nway.fits"
        cost = run(BIN / "nway.py", "--radius", RADIUS_ARCSEC, *files, cwd=self.folder)
        found = Table.read(self.folder / "nway.fits")
        found = found[(found["match_flag"] == 1) & (found["RIGHT_ID"] > 0) & (found["p_any"] > 0.5)]
        self._check_against_truth("NWAY", keys(found["LEFT_ID"], found["RIGHT_ID"]), 0.95, 0.95)
        return cost

    def check_pairs(self, *peers):
        """Our pairs within the radius are exactly the peers'."""
        ours = self.db.table("nearest")
        for peer in peers:
            theirs = Table.read(self.folder / f"{peer}.fits")
            assert np.array_equal(
                keys(ours["left_id"], ours["right_id"]), np.sort(keys(theirs["ID_1"], theirs["ID_2"]))
            ), peer

    def check_same_tables(self, *names):
        """These files have the same pairs, with the same separation and the same values of both inputs' columns."""
        tables = [Table.read(self.folder / f"{name}.fits", mask_invalid=False) for name in names]
        orders = [np.argsort(keys(each.columns[0], each.columns[self.columns])) for each in tables]
        for name, table, order in list(zip(names, tables, orders, strict=True))[1:]:
            for place in range(2 * self.columns):
                expected, found = (
                    np.asarray(tables[0].columns[place])[orders[0]],
                    np.asarray(table.columns[place])[order],
                )
                if expected.dtype.kind == "S":
                    assert np.array_equal(np.char.rstrip(expected), np.char.rstrip(found)), (name, place)
                else:  # STILTS reads a short number in text as a float
                    assert np.array_equal(expected, found.astype(expected.dtype), equal_nan=True), (name, place)
            arcsec = [each[_separation(each)] for each in (tables[0], table)]
            assert np.allclose(arcsec[0][orders[0]], arcsec[1][order], rtol=0, atol=1e-6), name

    def check_joined(self, name, purity=0.97, completeness=0.97):
        """The pairs in a file of ours are the true ones, and each stands beside its two sources' own positions."""
        table = Table.read(self.folder / f"{name}.fits", memmap=True, mask_invalid=False)
        names = {"left": ("ID", "RA", "DEC"), "right": ("ID_right", "RA_right", "DEC_right")}
        if "left_id" in table.colnames:
            names = {side: (f"{side}_id", f"{side}_ra_deg", f"{side}_dec_deg") for side in names}
        is_pair, ids = np.isfinite(np.asarray(table[names["right"][1]])), []
        for side, columns in names.items():
            given = Table.read(self.folder / f"{side}.fits", memmap=True)
            found = [np.asarray(table[column])[is_pair] for column in columns]
            for column, values in zip(("ID", "RA", "DEC"), found, strict=True):  # the ids count the rows from 1
                assert np.array_equal(np.asarray(given[column])[found[0] - 1], values), (name, side, column)
            ids.append(found[0])
        self._check_against_truth(name, keys(*ids), purity, completeness)

    def check_stilts(self):
        found = Table.read(self.folder / "stilts.fits")
        self._check_against_truth("STILTS", keys(found["ID_1"], found["ID_2"]), 0, 0.99)

    def check(self, method, purity=0.98, completeness=0.98):
        found = self.db.table(method)
        if method == "counterpart":
            found = found[np.ma.filled(found["p_match"] > 0.5, False) & ~np.ma.getmaskarray(found["right_id"])]
        self._check_against_truth(method, keys(found.columns[0], found.columns[1]), purity, completeness)

    def _check_against_truth(self, name, found, purity, completeness):
        true = np.isin(found, self.truth).sum()
        print(f"  {name}: {true / len(found):.4f} pure, {true / len(self.truth):.4f} complete", file=sys.stderr)
        assert true >= purity * len(found) and true >= completeness * len(self.truth), name
