"""What a release promises: its public names, and a database that it made.

`python -m tests.promises.record` adds new names to names.txt, and dumps a database if this schema has no dump yet.
"""

import gzip
import inspect
import os
import subprocess
from dataclasses import fields
from pathlib import Path

import psycopg

import xmatch_db
from tests import servers
from tests.cli.test_commands import commands
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.options.simulation import SkyOptions
from xmatch_db.store.migrate import known_revisions
from xmatch_db.store.programs import shipped_programs

HERE = Path(__file__).parent
NAMES = HERE / "names.txt"
RUNS = {
    "classes": {"false_rate": True},
    "best": {"method": "neighbour"},
    "odds": {"method": "counterpart", "prior": "mag"},
    "near": {"method": "nearest", "radius": 2},
}
_SQL_NAMES = """
    SELECT table_schema || '.' || table_name || '.' || column_name FROM information_schema.columns
    WHERE table_schema = 'results' OR (table_schema, table_name) = ('catalogs', 'stars') OR (table_schema = 'xmatch'
        AND table_name IN ('catalogs', 'runs', 'run_fields', 'rejects', 'feed', 'master_sources', 'master_links',
                           'master_review_queue'))
    UNION SELECT 'xmatch.' || proname || ' ' || place || ' ' || argument
    FROM pg_proc, unnest(proargnames) WITH ORDINALITY AS each (argument, place)
    WHERE pronamespace = 'xmatch'::regnamespace AND obj_description(oid) NOT LIKE 'Internal%'
"""


def fill(db):
    """Fill a database with a small example of every kind of table."""
    sky = xmatch_db.simulate(left_rows=60, right_rows=200, area=0.01)
    xray, stars = sky["left"], sky["right"]
    xray["source_id"] = [f"X {each:03}" for each in xray["source_id"]]
    xray["half"] = xray["dec_deg"] > 2
    xray["dec_deg"][0] = 91
    db.ingest(xray, "xray", raw=2, epoch=2005, field="half", skip_bad_rows=True, index="zones")
    stars["source_id"] += 2**62
    stars["mag"], stars["pmra_masyr"], stars["pmdec_masyr"] = stars["err_major_arcsec"].value * 100, 3.0, -4.0
    db.ingest(stars, "stars", epoch=2016, area=0.01, index="zones")
    for name, how in RUNS.items():
        db.match("xray", "stars", name=name, **how)

    db.sql("CREATE TABLE public.own AS SELECT source_id AS id, ra_deg AS ra, dec_deg AS dec FROM catalogs.stars")
    db.attach("public.own", "own", err=0.1, index="zones")

    chain = {"obi": [1, 2, 3], "source_id": ["a"] * 3, "ra": [150.0] * 3, "dec": [2, 2.0005, 2.001]}
    lone = {"obi": [4, 5], "source_id": ["a", "b"], "ra": [150.01, 150.02], "dec": [2.0, 2.0]}
    db.merge([each | {"err_ellipse_r0": [1.0] * len(each["obi"])} for each in (chain, lone)], "deep")
    db.review_decide("deep", db.review_list("deep")[0]["review_id"], accept=True, by="archive")
    db.release("deep")
    db.withdraw("deep", "5")
    db.merge(tied_obi(db, 1), "tied", reference="stars", raw=1, area=0.01)


def tied_obi(db, obi):
    """An ObI that sees some of the catalogue `stars`, 1″ too far north."""
    stars = db.table("stars")[:30]
    place = {"ra": stars["ra_deg"].tolist(), "dec": [dec + 1 / 3600 for dec in stars["dec_deg"]]}
    return place | {"obi": [obi] * 30, "err_ellipse_r0": [0.3] * 30, "epoch": [2016.0] * 30}


def _parameters(label, function):
    """What a caller can pass: a positional parameter with its place, a keyword by name, and `*` for more arguments."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        assert each.kind != each.VAR_KEYWORD, f"{label} must list its keywords, so that each can be promised"
        spellings = {each.KEYWORD_ONLY: each.name, each.VAR_POSITIONAL: "*"}
        yield f"python {label}({spellings.get(each.kind, f'{place}: {each.name}')})"


def current_names(db):
    """Every public name of the package, its commands and routes, and of a database that `fill` has filled."""
    for name in xmatch_db.__all__:
        value = getattr(xmatch_db, name)
        yield f"python {name}"
        if inspect.isfunction(value):
            yield from _parameters(name, value)
        elif inspect.isclass(value) and not issubclass(value, Exception):
            for member, each in inspect.getmembers(value):
                if not member.startswith("_"):
                    yield f"python {name}.{member}"
                    yield from _parameters(f"{name}.{member}", each) if inspect.isfunction(each) else ()
    for kind in (ColumnOptions, LoadOptions, MatchOptions, SkyOptions):
        yield from (f"choice {each.name}={value}" for each in fields(kind) for value in each.metadata["choices"])
    for path, command in commands():
        yield f"command {' '.join(path)}"
        yield from (
            f"command {' '.join(path)} {flag}" for each in command.params for flag in each.opts if flag[0] == "-"
        )
    for path, methods in xmatch_db.create_app(db, allow_matches=True).openapi()["paths"].items():
        for method, route in methods.items():
            yield f"route {method.upper()} {path}"
            yield from (f"route {method.upper()} {path} {each['name']}" for each in route.get("parameters", ()))
    with psycopg.connect(db.url()) as connection:
        yield from (f"sql {name}" for (name,) in connection.execute(_SQL_NAMES))


def promised_names():
    """Read names.txt. Each line has a beginning that several names share, then their endings, separated by tabs."""
    lines = [line.split("\t") for line in NAMES.read_text().splitlines()]
    return {start + ending for start, *endings in lines for ending in endings}


def write_names(names):
    """Write names.txt in the form that `promised_names` reads."""
    endings = {}
    for name in sorted(names):
        cut = max(name.rfind("(") if name.endswith(")") else max(map(name.rfind, " .=")), 0) + 1
        endings.setdefault(name[:cut], []).append(name[cut:])
    NAMES.write_text("".join("\t".join([start, *each]) + "\n" for start, each in endings.items()))


def main():
    """Add the new names to names.txt, and dump a database if this schema has no dump."""
    os.environ["XMATCH_DB_PROGRAMS"] = str(shipped_programs())  # so that every machine writes the same kind of dump
    with servers.reachable_folder() as folder:
        db = xmatch_db.connect(folder / "db")
        fill(db)
        write_names(promised_names() | set(current_names(db)))
        dump = HERE / f"schema_{known_revisions()[-1]}.sql.gz"
        if not dump.exists():
            text = subprocess.check_output([shipped_programs() / "pg_dump", "--no-owner", "--dbname", db.url()])
            dump.write_bytes(gzip.compress(text, mtime=0))


if __name__ == "__main__":
    main()
