"""Small files in the layouts of real ones, each through the `ingest` command, against results worked out elsewhere."""

import numpy as np
from pytest import approx

COLUMNS = {
    "id": ["source_id"],
    "at": ["ra_deg", "dec_deg"],
    "err": ["err_major_arcsec", "err_minor_arcsec", "err_pa_deg"],
    "pm": ["pmra_masyr", "pmdec_masyr"],
    "epoch": ["epoch_jyear"],
}
FIRST, SOUTH, NO_ERROR = (150.1, 2.2), (150.1, -30.2), (None, None, None)
RADIO, FINDER, GAMMA = (0.3, 0.2, 90), (0.72, 0.36, 90), (100.01, 50.005, 30)

# For the file whose name starts so: its number of rows, what some of them hold, and words that ingest must print.
CASES = {
    "01": (3, [{"id": "Star A b", "at": (307.5, 15.25)}], "RA is in hours"),
    "02": (3, [{"id": 1, "pm": (4, -9)}], ""),
    "03": (3, [{"id": "XYZ 2", "at": (217.5, -0.5), "mag_v": None}], ""),
    "03b": (2, [{"id": "T2", "at": (217.5, -0.5)}], ""),
    "04": (
        3,
        [
            {"id": "s1", "at": FIRST, "err": NO_ERROR},
            {"id": "s2", "at": (150.25, 2.3)},
            {"id": "s3", "at": (150.3, 2.4)},
        ],
        "",
    ),
    "05": (2, [{"at": FIRST}], "world frame is taken as ICRS", "id NUMBER"),
    "05b": (2, [{"at": FIRST, "err": (0.072, 0.036, 30)}], ""),
    "06": (2, [{"id": "component_1a", "at": SOUTH, "err": RADIO, "comment": None}], ""),
    "06b": (2, [{"id": "J0", "at": SOUTH}], ""),
    "07": (2, [{"id": "XYZ 1", "at": FIRST, "err": (0.06, 0.04, 30)}], ""),
    "07b": (2, [{"id": "A", "at": FIRST}], ""),
    "08": (2, [{"id": "X1", "at": (140.1, 1.1), "err": (2, 2, 0)}], ""),
    "08b": (2, [{"id": "X1", "at": (140.1, 1.1)}], "the position is RAdeg, DEdeg, not OLD_RA"),
    "09": (3, [{"err": GAMMA}, {"err": NO_ERROR}], ""),
    "10": (2, [{"id": "G1", "err": GAMMA}], ""),
    "10b": (2, [{"id": "XYZ 1", "at": FIRST, "err": (0.06, 0.04, 30)}], ""),
    "11": (2, [{"err": RADIO}], ""),
    "11b": (2, [{"err": RADIO, "epoch": 2015.169}], ""),
    "11c": (2, [{"err": RADIO}], ""),
    "12": (2, [{"err": FINDER}], ""),
    "12b": (2, [{"err": FINDER}, {"uuid": "u-2", "err": NO_ERROR}], ""),
    "12c": (2, [{"id": 1, "err": (1, 1, 0)}, {"id": 2, "err": (2, 2, 0)}], "--id ML_ID_SRC"),
    "13": (3, [{"id": "Cl 3"}], "so the id is ID instead"),
    "13b": (3, [{"err": FINDER}], "id Gaus_id"),
    "13c": (2, [{"id": 2}], "so the id is the row number"),
    "14": (2, [{"id": "B", "at": (150.2, -2.3)}], ""),
    "14b": (2, [{"at": FIRST}], ""),
    "14c": (2, [{"at": FIRST}], ""),
    "15": (2, [{"id": 1, "at": FIRST}], "--id BAT_NAME"),
    "16": (2, [{"id": "A", "err": (2, 2, 0)}, {"id": "B", "err": (4, 4, 0)}], ""),
    "17": (3, [{"id": "B", "at": (150.5, 20.4)}], ""),
    "18": (3, [{"id": "A", "flux": "1,250.5"}], "Warning: Kept column flux"),
    "19": (2, [{"err": NO_ERROR}], "no position errors were found"),
    "20": (2, [{"id": "A"}, {"id": "C"}], "Warning: Left out 1 bad row"),
    "21": (1, [{"epoch": 2000}], "Warning: ", "pmra, pmdec declare no unit"),
    "22": (1, [{"err": (0.0108, 0.0108, 0)}], ""),
}
OPTIONS = {"16": ["--err", "Pos_Err_68", "--err-level", "68"], "20": ["--skip-bad-rows"]}


def holds(row, expected):
    for key, values in expected.items():
        wanted = values if isinstance(values, tuple) else (values,)
        tolerance = {"rel": 1e-4} if key in ("err", "pm") and wanted[0] else {"abs": 5e-4 if key == "epoch" else 1e-7}
        if tuple(row.get(name) for name in COLUMNS.get(key, [key])) != approx(wanted, **tolerance):
            return False
    return True


def test_each_case_file(shared, cli, pg):
    paths = {path.name.partition("_")[0]: path for path in (shared / "cases" / "files").iterdir()}
    for case, (count, expected, *words) in CASES.items():
        output = cli("ingest", paths[case], "--name", f"c{case}", *OPTIONS.get(case, ())).output
        rows = [row for (row,) in pg.execute(f"SELECT to_jsonb(c) FROM catalogs.c{case} c")]
        assert len(rows) == count, case
        assert all(any(holds(row, each) for row in rows) for each in expected), (case, rows)
        assert all(each in " ".join(output.split()) for each in words), output
        assert ("Warning" in output) == ("Warning" in words[0]), output
    assert "leaves out 1 row of 3" in cli("ingest", paths["20"], "--name", "refused", code=1).output


def test_hours_bring_the_same_warning_at_any_size(cli, tmp_path):
    for rows in (3000, 120_000):
        path = tmp_path / f"sky{rows}.csv"
        dec = np.degrees(np.arcsin(np.random.default_rng(1).uniform(-1, 1, rows)))
        np.savetxt(path, np.c_[np.linspace(0, 23.99, rows), dec], "%.6f", ",", header="ra,dec", comments="")
        assert "runs only to 24" in cli("ingest", path, "--dry-run").output
