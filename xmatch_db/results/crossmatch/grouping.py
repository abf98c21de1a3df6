"""`group`: the repeats within one list, from the pairs of its match with itself."""

import numpy as np

from xmatch_db.core.columns import Column
from xmatch_db.results.crossmatch.answer import Answer, Part
from xmatch_db.results.crossmatch.matched import Matched
from xmatch_db.results.describe import of_reading
from xmatch_db.science.arrays import first_of_each, group_sizes
from xmatch_db.science.joins import groups
from xmatch_db.store import run_rows

_GROUP_ID = Column(
    "group_id", "bigint", "", "The row's group, numbered from 1 in order of first rows", "meta.id.parent"
)
_GROUP_SIZE = Column("group_size", "bigint", "", "Rows in the group; 1 for a row that is alone", "meta.number")


def grouped(found: Matched, *, one_per_group: bool) -> Answer:
    """The input's rows in order, or just the first of each group, with the group's number and size."""
    given, run = found.given(0), found.run
    pairs = run_rows.candidates(found.candidates, run, found.method.explained_table, [])
    one, other = (given.rows_of(pairs.column(name)).astype(np.int64) for name in ("left_id", "right_id"))
    present = (one >= 0) & (other >= 0)  # an attached table can lose a row meanwhile
    group = groups(given.row_count, one[present], other[present])
    sizes, firsts = group_sizes(group), first_of_each(group)
    rows = firsts if one_per_group else np.arange(len(group))
    parts = [
        Part(given.columns, given.values, rows.astype(np.int32), "left"),
        Part.of_numbers(_GROUP_ID, group[rows]),
        Part.of_numbers(_GROUP_SIZE, sizes[rows]),
    ]
    summary = {
        "inputs": [of_reading("input", found.records[0], len(group))],
        "groups": len(firsts),
        "groups_of_several": int((sizes[firsts] > 1).sum()),
        "largest_group": int(sizes.max(initial=0)),
    }
    return Answer("groups", parts, {"radius_arcsec": run.parameters["radius_arcsec"], "version": run.version}, summary)
