"""`crossmatch`: choosing among a run's candidates, and joining them to the inputs' own rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xmatch_db.core.columns import DOUBLE, Column
from xmatch_db.core.methods import roles
from xmatch_db.core.options.crossmatch import CrossmatchOptions
from xmatch_db.core.shelf import Shelf
from xmatch_db.matching.methods.base import SEPARATION
from xmatch_db.results.crossmatch.answer import Answer, Part
from xmatch_db.results.crossmatch.given import Given
from xmatch_db.results.crossmatch.matched import Matched
from xmatch_db.results.describe import file_header, of_reading
from xmatch_db.science import nearest
from xmatch_db.science.arrays import Array, Floats, RowNumbers
from xmatch_db.science.joins import JoinedRows, at, joined_rows
from xmatch_db.store import run_rows

_CANDIDATES = Column("n_candidates", "bigint", "", "Candidates that the left source has", "meta.number")


def joined(found: Matched, options: CrossmatchOptions) -> Answer:
    """The table that the options ask for, with a summary of it."""
    method, run, join = found.method, found.run, options.join
    method.notes.progress("Joining")
    own = {column.name: column for column in run.tables[method.explained_table]}
    of_pair = [own[name] for name in method.pair_columns]
    inputs = [found.given(0, only_paired=join in ("inner", "right"))]
    inputs += [found.given(place, only_paired=join not in ("right", "outer")) for place in range(1, len(run.catalogs))]
    of_source = [own[name] for name in method.source_columns]
    of_left_rows = _of_each_left(found, inputs[0], of_source) if of_source else None  # now, while little is in memory
    candidates = run_rows.candidates(found.candidates, run, method.explained_table, of_pair)
    rows = [each.rows_of(candidates.column(name)) for each, name in zip(inputs, found.candidates.id_names, strict=True)]
    kept = _kept(found, options, candidates, rows)
    first_rows = inputs[0].first_rows()
    sharing = np.arange(len(first_rows), dtype=np.int32) if options.find == "unique" else first_rows
    is_matched = np.zeros(len(sharing), bool)
    is_matched[rows[0][kept]] = True
    summary = _summary(found, inputs, int(is_matched[sharing].sum()), _floats(candidates, "measure")[kept])

    counts = np.bincount(rows[0][rows[0] >= 0], minlength=len(first_rows)).astype(np.int32)[first_rows]
    rows = [each[kept] for each in rows]
    layout = joined_rows(sharing, rows, [each.row_count for each in inputs[1:]], join)
    del rows, first_rows, sharing
    left, shown = layout.inputs[0], 1 if join == "unmatched" else len(inputs)
    parts = _own_parts(inputs[:shown], layout)
    if join != "unmatched":
        pair = at(kept, layout.pair)
        parts.append(Part([SEPARATION], candidates.select(["separation_arcsec"]), pair))
        if method.measure.column != SEPARATION.name:
            measures = candidates.select(["measure", *method.pair_columns])
            parts.append(Part([_measure_column(found), *of_pair], measures, pair))
    del candidates, kept
    if of_left_rows:
        parts.append(replace(of_left_rows, rows=at(of_left_rows.rows, left)))
    if method.weighs_rivals:
        parts.append(Part.of_numbers(_CANDIDATES, at(counts, left)))
    for role, given, numbers in list(zip(roles(len(inputs)), inputs, layout.inputs, strict=True))[:shown]:
        column = Column(f"{role}_row", "bigint", "", f"Row of the {role} input, from 0", "meta.record")
        parts.append(Part.of_numbers(column, numbers if given.is_numbered else np.full_like(numbers, -1)))

    header = file_header(run) | {"join": join, "find": options.find or run.parameters.get("find", "best")}
    header |= {"min_probability": options.least_probability if method.measure.is_probability else None}
    for role, record in zip(roles(len(found.records)), found.records, strict=True):
        if record.remote_source:
            loaded = record.loaded_at.isoformat(timespec="seconds")
            header |= {f"{role}_source": record.remote_source, f"{role}_loaded": loaded}
    return Answer("crossmatch", parts, {key: value for key, value in header.items() if value is not None}, summary)


def _floats(shelf: Shelf, name: str) -> Floats:
    return shelf.numbers(lambda batch: batch[name].to_numpy(zero_copy_only=False), float)  # a null becomes NaN


def _kept(found: Matched, options: CrossmatchOptions, candidates: Shelf, rows: Sequence[RowNumbers]) -> RowNumbers:
    """The candidates that --find and --min-probability keep, by left row, and within each the strongest first."""
    measure, left = found.method.measure, rows[0]
    weakness = _floats(candidates, "measure")
    weakness *= -measure.sign
    weakness[np.isnan(weakness)] = np.inf
    wanted = left >= 0  # an attached table can lose a row meanwhile
    if measure.is_probability and options.least_probability:
        wanted &= weakness <= -options.least_probability
    if options.find != "all":
        wanted &= candidates.column("chosen").to_numpy(zero_copy_only=False)
    kept = np.flatnonzero(wanted).astype(np.int32)
    keys: list[Array] = [*rows[::-1], _floats(candidates, "separation_arcsec"), weakness]  # the last decides first

    is_chosen = options.find == "all" or "find" in found.method.own_options  # by the method
    if options.find == "unique" and not is_chosen:
        kept = kept[np.lexsort([key[kept] for key in keys])]
        for right in rows[1:]:
            partner = np.where(right[kept] < 0, right.max(initial=0) + 1 + np.arange(len(kept)), right[kept])
            kept = kept[nearest.unique(left[kept].astype(np.int64), partner, np.arange(len(kept), dtype=float))]
    kept = kept[np.argsort(left[kept])]
    is_later = np.diff(left[kept], prepend=-1) == 0
    rivals = np.flatnonzero(is_later | np.roll(is_later, -1))  # most rows have one candidate, which needs no sort
    kept[rivals] = kept[rivals][np.lexsort([key[kept[rivals]] for key in (*keys, left)])]
    return kept if is_chosen else kept[~is_later]


def _of_each_left(found: Matched, given: Given, columns: Sequence[Column]) -> Part:
    """Columns that have one value for each left source, in the order of the left rows."""
    values = found.of_each_left(columns)
    places = values.rows_with("left_id", given.source_ids.column("source_id"))
    return Part(columns, values.select([column.name for column in columns]), places)


def _own_parts(inputs: Sequence[Given], layout: JoinedRows) -> list[Part]:
    """The inputs' own columns. Whatever reads the result must take the left's id and position as the main ones."""
    parts = []
    for role, given, rows in zip(roles(len(inputs)), inputs, layout.inputs, strict=False):
        columns = given.columns
        if role != "left":
            columns = [replace(column, ucd=column.ucd.replace(";meta.main", "")) for column in columns]
        parts.append(Part(columns, given.values, rows, role))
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
            of_reading(role, record, given.row_count if given.is_numbered else record.row_count)
            for role, record, given in zip(roles(len(inputs)), found.records, inputs, strict=True)
        ],
        "matched_rows": matched_rows,
        "pairs": len(measures),
        "false_pairs": false_pairs,
        "judged_by": judged_by,
        "fits": [note for note in run.notes if note.startswith("Errors of ")],
        "statistics": run.statistics,
    }
