"""A table of PSFs: a row for each source in each observation interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.columns import INTEGER_TYPES
from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.interpretation import Header, to_numbers, to_text
from xmatch_db.formats.readers import open_source
from xmatch_db.science.arrays import Floats
from xmatch_db.science.pairs import Ellipse

# Each column of numbers, and the value that it must exceed.
_NUMBERS = {"counts": 0.0, "psf_major_arcsec": 0.0, "psf_minor_arcsec": 0.0, "psf_pa_deg": -np.inf}


@dataclass(frozen=True)
class Psfs:
    """The rows of a PSF table, as arrays: each row's source, its counts, and the PSF's 90% ellipse."""

    origin: str
    source_id: pa.Array  # as text
    counts: Floats
    ellipse90: Ellipse


def read_psfs(table: Any, notes: Notes, encoding: str | None = None) -> Psfs:
    """Read the file or table that `--psfs` gives. A row without a usable id, counts or ellipse is an error."""
    with open_source(table, notes, encoding=encoding) as source:
        header = Header(source)
        places = {name: header.require("--psfs", name) for name in ("source_id", *_NUMBERS)}
        id_type = source.columns[places["source_id"]].type
        batches = list(source.read([] if id_type in INTEGER_TYPES else [places["source_id"]]))
    for bad in (row for batch in batches for row in batch.bad_rows):
        raise InputError(f"{source.origin}, row {bad.row_number}: {bad.reason}. Correct that row.")
    row_numbers = np.concatenate([np.empty(0, np.int64), *(batch.row_numbers for batch in batches)])
    if not len(row_numbers):
        raise InputError(f"{source.origin} has no rows. Give a row for each source and ObI, or leave --psfs out.")
    arrays = {name: pa.concat_arrays([batch.arrays[place] for batch in batches]) for name, place in places.items()}

    ids = to_text(arrays["source_id"])
    if id_type != "text" and not pc.match_substring_regex(ids, r"^-?\d+([.,]0*)?$").false_count:
        ids = pc.replace_substring_regex(ids, "[.,]0*$", "")  # as in the catalogue, the id 7.0 is 7
    numbers = {name: to_numbers(arrays[name], decimal_comma=source.decimal_comma).values for name in _NUMBERS}
    usable = {"source_id": np.asarray(ids.is_valid())} | {name: numbers[name] > low for name, low in _NUMBERS.items()}
    for name, good in usable.items():
        if not good.all():
            row = int(good.argmin())
            raise InputError(
                f"{source.origin}, row {row_numbers[row]}, column {name}: no usable value in "
                f"{to_text(arrays[name])[row].as_py() or ''!r}. Each row needs an id, positive counts and semi-axes, "
                "and an angle, with no thousands separators."
            )
    counts, major, minor, pa_deg = numbers.values()
    return Psfs(source.origin, ids, counts, (major, minor, pa_deg))
