"""The whole job, from two files to one that has the columns of both, beside STILTS and astropy."""

import sys
import textwrap
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from astropy.coordinates import SkyCoord
from astropy.table import Table

import xmatch_db
from tests import servers
from tests.benchmarks.contest import STANDARD, Contest
from tests.benchmarks.processes import in_turns, markdown, run
from tests.benchmarks.speed import HEADER, row, tenfold
from xmatch_db.science import sphere

WIDE_COLUMNS = 100
_STILTS, _ASTROPY = "STILTS `tmatch2`", "astropy `search_around_sky` and `hstack`"
_PAIRS, _LIKELY = "`crossmatch --radius 2 --find all --join inner`", "`crossmatch`, with probabilities"


def standard():
    with servers.reachable_folder() as folder:
        job = Contest(folder / "job")
        stored = {"stored": job.match_and_export, "bayes": partial(job.match, "bayes")}
        costs = in_turns(_by_radius(job) | {"likely": job.crossmatch_likely} | stored)
        job.check_same_tables("stilts", "astropy", "pairs")
        job.check_joined("likely")
        job.check_joined("exported")
        job.check("bayes", purity=0.97, completeness=0.97)
    of_stilts = partial(row, peer=costs["stilts"], peer_name="STILTS")
    rows = [
        row(_STILTS, costs["stilts"]),
        of_stilts(_ASTROPY, costs["astropy"]),
        of_stilts(_PAIRS, costs["pairs"], target=0.6),
        of_stilts(_LIKELY, costs["likely"], target=1.2),
        of_stilts("`match` of the two files, then `export --with-columns all`", costs["stored"], target=1.0),
        of_stilts("`match`, bayes, of the loaded catalogues", costs["bayes"], target=0.33),
    ]
    pairs, likely, astropy = (costs[name].seconds / costs["stilts"].seconds for name in ("pairs", "likely", "astropy"))
    headline = (
        f"From two files, of 1 million and 2 million sources, to one joined file, `crossmatch` takes "
        f"{costs['pairs'].seconds:.1f} s on two cores. That is {pairs:.2f} times STILTS's time for the same table, and "
        f"{pairs / astropy:.2f} times astropy's. With fitted errors and a probability for each match, it takes "
        f"{likely:.2f} times STILTS's."
    )
    return {"standard": markdown(HEADER, rows), "headline": textwrap.fill(headline, 120)}


def _by_radius(job):
    return {"stilts": job.stilts, "astropy": job.astropy, "pairs": job.crossmatch_pairs}


def _other_job(*, suffix=".fits", stilts_suffix=None, with_probabilities=False, **contest):
    with servers.reachable_folder() as folder:
        job = Contest(folder / "job", **contest)
        if suffix != ".fits":
            for side in ("left", "right"):
                _convert(job.folder / f"{side}.fits", suffix)
        jobs = {name: partial(work, suffix=suffix) for name, work in _by_radius(job).items()}
        jobs["stilts"] = partial(job.stilts, suffix=stilts_suffix or suffix)
        costs = in_turns(jobs)
        job.check_same_tables("stilts", "astropy", "pairs")
        if with_probabilities:
            costs |= in_turns({"likely": job.crossmatch_likely}, rounds=1)
            job.check_joined("likely")
    labels = {"astropy": _ASTROPY, "pairs": _PAIRS, "likely": f"{_LIKELY}, run once"}
    rows = [row(_STILTS + (", from FITS" if stilts_suffix else ""), costs["stilts"])]
    rows += [row(label, costs[name], costs["stilts"], "STILTS") for name, label in labels.items() if name in costs]
    return markdown(HEADER[:4], [each[:4] for each in rows])


def _convert(path, suffix):
    columns = Table.read(path).columns.items()
    table = pa.table({name: np.asarray(values, values.dtype.newbyteorder("=")) for name, values in columns})
    {".csv": pyarrow.csv.write_csv, ".parquet": pyarrow.parquet.write_table}[suffix](table, path.with_suffix(suffix))


def _widened(**sky):
    """The same sky, with as many more columns as make 100: doubles, floats with gaps, integers and text."""
    made, random = xmatch_db.simulate(**sky), np.random.default_rng(0)
    for side in ("left", "right"):
        count = len(made[side])
        kinds = [
            *[partial(random.normal, size=count)] * 3,
            *[lambda n=count: np.where(random.random(n) < 0.1, np.nan, random.normal(size=n)).astype("f4")] * 2,
            partial(random.integers, 0, 10**6, count, "i4"),
            partial(random.integers, 0, 100, count, "i2"),
            lambda n=count: np.char.add(b"J", (10 ** random.uniform(3, 15, n)).astype("i8").astype("S15")),
        ]
        more = [kinds[place % len(kinds)]() for place in range(WIDE_COLUMNS - 4)]
        names = [f"{side[0].upper()}{place}" for place in range(len(more))]
        made[side] = Table([*made[side].itercols()][:4] + more, names=[*made[side].colnames[:4], *names])
    return made


def _milky_way(left_rows, right_rows, matched, left_err, right_err, **_):
    """The whole sky. Of the sources, 60% are in a disc of scale height 3°, and 20% in a bulge of σ 4°."""
    random, shared = np.random.default_rng(0), round(matched * left_rows)
    count = left_rows + right_rows - shared
    part = random.choice(3, count, p=[0.2, 0.6, 0.2])
    even_deg = np.degrees(np.arcsin(random.uniform(-1, 1, count)))
    b_deg = np.choose(part, [even_deg, random.laplace(0, 3, count), random.normal(0, 4, count)]).clip(-90, 90)
    l_deg = np.where(part == 2, random.normal(0, 4, count), random.uniform(0, 360, count))
    place = SkyCoord(l_deg, b_deg, unit="deg", frame="galactic").icrs
    made, truth = {}, {}
    for side, seen, error_arcsec in (
        ("left", np.arange(left_rows), left_err),
        ("right", np.r_[:shared, left_rows:count], right_err),
    ):
        ids, offsets_arcsec = random.permutation(len(seen)) + 1, random.normal(0, error_arcsec, (2, len(seen)))
        ra_deg, dec_deg = sphere.displace(place.ra.deg[seen], place.dec.deg[seen], *offsets_arcsec)
        table = Table([ids, ra_deg, dec_deg, np.full(len(seen), error_arcsec)], units=[None, "deg", "deg", "arcsec"])
        made[side], truth[f"{side}_id"] = table[np.argsort(ids)], ids[:shared]
    return made | {"truth": truth}


def _scaled(factor):
    return {name: type(STANDARD[name])(STANDARD[name] * factor) for name in ("left_rows", "right_rows", "area")}


wide = partial(_other_job, simulate=_widened, columns=WIDE_COLUMNS, **_scaled(0.2))
csv = partial(_other_job, suffix=".csv")
parquet = partial(_other_job, suffix=".parquet", stilts_suffix=".fits")  # Debian's STILTS does not read Parquet
all_sky = partial(_other_job, simulate=_milky_way, area=sphere.SKY_DEG2, with_probabilities=True)


def deep_field():
    """The Chandra Deep Field South against Gaia, from the archives' own VOTables."""
    files = [servers.ROOT.parent / "shared/data/cdfs" / name for name in ("csc_cdfs.vot", "gaia_cdfs.vot")]
    if not all(path.exists() for path in files):
        print(f"  Skipped: the real archive files are not in {files[0].parent}", file=sys.stderr)
        return None
    sky = ["matcher=sky", "params=10", "values1=$3 $4", "values2=ra dec", "find=all", "progress=none"]
    with servers.reachable_folder() as folder:
        job = Contest(folder / "job", left_rows=10, right_rows=10)  # for its server
        stilts = partial(run, "stilts", "tmatch2", f"in1={files[0]}", f"in2={files[1]}", "out=stilts.fits", *sky)
        ours = partial(job.ours, "crossmatch", *files, "-o", "likely.fits")
        costs = in_turns({"stilts": partial(stilts, cwd=job.folder), "likely": ours}, rounds=7)
        theirs, found = (
            Table.read(job.folder / f"{name}.fits", unit_parse_strict="silent") for name in ("stilts", "likely")
        )
    secure = found[np.ma.filled(found["p_match"] > 0.9, False)]
    ours, theirs = (set(zip(each.columns[1], each["source_id"], strict=True)) for each in (secure, theirs))
    assert len(found) == 978 and 71 <= len(ours) <= 77 and ours <= theirs
    rows = [
        row(f"{_STILTS}, pairs within 10″", costs["stilts"]),
        row(_LIKELY, costs["likely"], costs["stilts"], "STILTS", 1.2),
    ]
    return markdown(HEADER, rows)


def small_list():
    with servers.reachable_folder() as folder:
        job = Contest(folder / "job", left_rows=1000)
        job.ingest()
        costs = in_turns({"stilts": job.stilts, "bayes": partial(job.match, "bayes")}, rounds=7)
        job.check_stilts()
        job.check("bayes", purity=0.97, completeness=0.97)
    rows = [row(_STILTS, costs["stilts"]), row("`match`, bayes", costs["bayes"], costs["stilts"], "STILTS", 0.2)]
    return markdown(HEADER, rows)


def scaling():
    def commands(job):
        return {
            _PAIRS: job.crossmatch_pairs,
            _LIKELY: job.crossmatch_likely,
            "`match` of the two files": job.match_files,
            "`export --with-columns all`": job.export,
        }

    def check(job):
        job.check_joined("pairs", purity=0.9)
        job.check_joined("likely")
        job.check_joined("exported")

    return tenfold(commands, check)
