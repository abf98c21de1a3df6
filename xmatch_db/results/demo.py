"""A first `crossmatch` and a first stored run, on simulated skies, judged against their truth."""

from itertools import chain, count
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa

from xmatch_db.catalogs.simulate import as_files
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.crossmatch import CrossmatchOptions
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.options.simulation import SkyOptions
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.core.summaries import crossmatch_lines
from xmatch_db.matching.inputs import Input
from xmatch_db.matching.run import checked_method, match
from xmatch_db.results.crossmatch.joining import joined
from xmatch_db.results.crossmatch.matched import matched
from xmatch_db.science.classes import CLASS_MEANINGS
from xmatch_db.science.simulation import simulate
from xmatch_db.store import registry, tables
from xmatch_db.store.bundled import query
from xmatch_db.store.makers import other_maker
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import transaction

# Crowded enough for the rarer classes to appear.
_SKY = SkyOptions(left_rows=2000, right_rows=20_000, area=0.3)


def demo(server: Server, notes: Notes) -> dict[str, Any]:
    """Crossmatch the files of `simulate`. Then store a `bayes` run, and count each class's true and false pairs."""
    return {"crossmatch": _crossmatch(server, notes)} | _classes(server, notes)


def _crossmatch(server: Server, notes: Notes) -> dict[str, Any]:
    options, truth = CrossmatchOptions(), simulate(SkyOptions()).truth
    method = checked_method(options.for_match(), 2, Notes(notes.on_progress, silent=True))
    with TemporaryDirectory() as folder:
        paths = as_files(SkyOptions(), folder, "fits", replace=False)
        with matched(server, [paths["left"], paths["right"]], (), method) as found:
            answer = joined(found, options)
    rows = pa.Table.from_batches(answer.batches())
    pairs = set(zip(rows["source_id"].to_pylist(), rows["source_id_right"].to_pylist(), strict=True))
    true_pairs = set(zip(truth["left_id"].tolist(), truth["right_id"].tolist(), strict=True))
    return {
        "printed": [*crossmatch_lines(answer.summary), *answer.preview()],
        "matches": answer.summary["pairs"],
        "true": len(pairs & true_pairs),
    }


def _own_prefix(server: Server) -> str:
    """`demo`, or the first of `demo2`, `demo3`... under which no other user has stored a demo."""
    with transaction(server) as tx:
        stored: list[CatalogRecord | RunRecord] = [*registry.catalogs(tx), *registry.runs(tx)]
        demos = [each for each in stored if each.name.startswith("demo")]
        taken = {each.name.partition("_")[0] for each in demos if other_maker(tx.pg, each)}
    prefixes = chain(["demo"], (f"demo{number}" for number in count(2)))
    return next(each for each in prefixes if each not in taken)


def _classes(server: Server, notes: Notes) -> dict[str, Any]:
    sky = simulate(_SKY)
    prefix = _own_prefix(server)
    given = [Input(f"{prefix}_xray", pa.table(sky.left)), Input(f"{prefix}_optical", pa.table(sky.right))]
    quiet = Notes(notes.on_progress, silent=True)
    run = match(server, given, checked_method(MatchOptions(), len(given), quiet), name=None, replace=False)
    truth = set(zip(sky.truth["left_id"].tolist(), sky.truth["right_id"].tolist(), strict=True))
    with server.connect() as connection:
        found = connection.execute(query("results", "classes", matches=tables.result_table(run.name, "matches")))
        verdicts = [(code, (left_id, right_id) in truth) for left_id, right_id, code in found]
    return {
        "run": run.name,
        "left_sources": _SKY.left_rows,
        "right_sources": _SKY.right_rows,
        "true_pairs": len(truth),
        "classes": [
            {
                "class": code,
                "meaning": meaning,
                "matches": verdicts.count((code, True)) + verdicts.count((code, False)),
                "true": verdicts.count((code, True)),
                "false": verdicts.count((code, False)),
            }
            for code, meaning in CLASS_MEANINGS.items()
        ],
        "query": f"SELECT * FROM results.{run.name}_matches ORDER BY probability LIMIT 5",
    }
