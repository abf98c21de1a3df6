"""`crossmatch`: choosing among a run's candidates, and joining them to the inputs' own rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.columns import DOUBLE, Column
from xmatch_db.core.methods import roles
from xmatch_db.core.options.crossmatch import CrossmatchOptions
from xmatch_db.matching.methods.base import SEPARATION
from xmatch_db.results.crossmatch.answer import Answer, Part
from xmatch_db.results.crossmatch.given import Given
from xmatch_db.results.crossmatch.matched import Matched
from xmatch_db.results.describe import file_header, of_reading
from xmatch_db.science import nearest
from xmatch_db.science.arrays import Floats, Integers, first_of_each
from xmatch_db.science.joins import JoinedRows, joined_rows
from xmatch_db.store import run_rows

_CANDIDATES = Column("n_candidates", "bigint", "", "Candidates that the left source has", "meta.number")


def joined(found: Matched, options: CrossmatchOptions) -> Answer:
    """The table that the options ask for, with a summary of it."""
    method, run, join = found.method, found.run, options.join
    method.notes.progress("Joining")
    own = {column.name: column for column in run.tables[method.explained_table]}
    of_pair = [own[name] for name in method.pair_columns]
    candidates = run_rows.candidates(found.candidates, run, method.explained_table, of_pair)
    inputs = [found.given(0, only_paired=join in ("inner", "right"))]
    inputs += [found.given(at, only_paired=join not in ("right", "outer")) for at in range(1, len(run.catalogs))]
    rows = [each.rows_of(candidates[at]) for at, each in enumerate(inputs)]
    kept = _kept(found, options, candidates, rows)

    first_rows = inputs[0].first_rows()
    sharing = np.arange(len(first_rows)) if options.find == "unique" else first_rows
    layout = joined_rows(sharing, [each[kept] for each in rows], [len(each.source_ids) for each in inputs[1:]], join)
    pair, left = np.append(kept, -1)[layout.pair], layout.inputs[0]
    shown = 1 if join == "unmatched" else len(inputs)
    parts = _own_parts(inputs[:shown], layout)
    if join != "unmatched":
        parts.append(Part([SEPARATION], [candidates["separation_arcsec"]], pair))
        if method.measure.column != SEPARATION.name:
            arrays = [candidates[name] for name in ("measure", *method.pair_columns)]
            parts.append(Part([_measure_column(found), *of_pair], arrays, pair))
    if of_source := [own[name] for name in method.source_columns]:
        table = run_rows.of_each_left(found.tx.pg, run, method.explained_table, of_source)
        places = pc.index_in(inputs[0].source_ids, table["left_id"].combine_chunks()).fill_null(-1).to_numpy()
        parts.append(Part(of_source, table.columns[1:], np.append(places, -1)[left]))
    if method.weighs_rivals:
        counts = np.bincount(rows[0][rows[0] >= 0], minlength=len(first_rows))[first_rows]
        parts.append(Part([_CANDIDATES], [pa.array(counts)], left))
    for role, given, numbers in list(zip(roles(len(inputs)), inputs, layout.inputs, strict=True))[:shown]:
        column = Column(f"{role}_row", "bigint", "", f"Row of the {role} input, from 0", "meta.record")
        parts.append(Part.of_numbers(column, numbers if given.is_numbered else np.full(len(numbers), -1)))

    matched = np.isin(sharing, rows[0][kept])
    summary = _summary(found, inputs, int(matched.sum()), _floats(candidates["measure"])[kept])
    header = file_header(run) | {"join": join, "find": options.find or run.parameters.get("find", "best")}
    header |= {"min_probability": options.least_probability if method.measure.is_probability else None}
    return Answer("crossmatch", parts, {key: value for key, value in header.items() if value is not None}, summary)


def _floats(values: pa.ChunkedArray) -> Floats:
    return values.fill_null(np.nan).to_numpy()


def _kept(found: Matched, options: CrossmatchOptions, candidates: pa.Table, rows: Sequence[Integers]) -> Integers:
    """The candidates that --find and --min-probability keep, the strongest first."""
    measure, separation_arcsec = found.method.measure, _floats(candidates["separation_arcsec"])
    weakness = np.nan_to_num(-measure.sign * _floats(candidates["measure"]), nan=np.inf)
    wanted = rows[0] >= 0  # an attached table can lose a row meanwhile
    if measure.is_probability and options.least_probability:
        wanted &= -weakness >= options.least_probability
    if options.find != "all":
        wanted &= candidates["chosen"].to_numpy()
    kept = np.flatnonzero(wanted)
    kept = kept[np.lexsort((*(each[kept] for each in rows[::-1]), separation_arcsec[kept], weakness[kept]))]
    if options.find == "all" or "find" in found.method.own_options:  # then the method has made the choice
        return kept
    if options.find != "unique":
        return kept[first_of_each(rows[0][kept])]
    for right in rows[1:]:
        partner = np.where(right[kept] < 0, right.max(initial=0) + 1 + np.arange(len(kept)), right[kept])
        kept = kept[nearest.unique(rows[0][kept], partner, np.arange(len(kept), dtype=float))]
    return kept


def _own_parts(inputs: Sequence[Given], layout: JoinedRows) -> list[Part]:
    """The inputs' own columns. Whatever reads the result must take the left's id and position as the main ones."""
    parts = []
    for role, given, rows in zip(roles(len(inputs)), inputs, layout.inputs, strict=False):
        columns = given.columns
        if role != "left":
            columns = [replace(column, ucd=column.ucd.replace(";meta.main", "")) for column in columns]
        parts.append(Part(columns, given.table.columns, rows, role))
    return parts


def _measure_column(found: Matched) -> Column:
    measure = found.method.measure
    if measure.is_probability:
        return Column(measure.column, DOUBLE, "", "Probability that this is the counterpart", "stat.probability")
    return Column(measure.column, DOUBLE, measure.unit, "What the method ranks the candidates by", "stat.value")


def _summary(found: Matched, inputs: Sequence[Given], matched_rows: int, measures: Floats) -> dict[str, Any]:
    """What was read and matched, and the number of false pairs to expect among those that were kept."""
    run, measure = found.run, found.method.measure
    false_pairs, judged_by = None, None
    if measure.is_probability:
        false_pairs = float(np.nansum(1 - measures))
        judged_by = "their probabilities" + ("" if measure.is_calibrated else ", which run high in crowded fields")
    if "false_matches" in run.statistics and len(measures) == run.counts["matches"]:
        false_pairs, judged_by = run.statistics["false_matches"], "shifted positions"
    return {
        "method": run.method,
        "inputs": [
            of_reading(role, record, len(given.source_ids) if given.is_numbered else record.row_count)
            for role, record, given in zip(roles(len(inputs)), found.records, inputs, strict=True)
        ],
        "matched_rows": matched_rows,
        "pairs": len(measures),
        "false_pairs": false_pairs,
        "judged_by": judged_by,
        "fits": [note for note in run.notes if note.startswith("Errors of ")],
        "statistics": run.statistics,
    }
