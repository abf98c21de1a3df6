"""A first match, on a simulated sky, judged against its truth."""

from typing import Any

import pyarrow as pa

from xmatch_db.core.notes import Notes
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.options.simulation import SkyOptions
from xmatch_db.matching.inputs import Input
from xmatch_db.matching.run import checked_method, match
from xmatch_db.science.classes import CLASS_MEANINGS
from xmatch_db.science.simulation import simulate
from xmatch_db.store import tables
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Server

# Crowded enough for the rarer classes to appear.
_SKY = SkyOptions(left_rows=2000, right_rows=20_000, area=0.3)


def demo(server: Server, notes: Notes) -> dict[str, Any]:
    """Match a simulated sky with the default method, and count the true and the false pairs of each class."""
    sky = simulate(_SKY)
    given = [Input("demo_xray", pa.table(sky.left)), Input("demo_optical", pa.table(sky.right))]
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
