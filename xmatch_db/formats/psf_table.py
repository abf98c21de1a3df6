"""A table of PSFs: a row for each source in each observation interval, with an ellipse or an image."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.columns import INTEGER_TYPES
from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.interpretation import Header, to_numbers, to_text
from xmatch_db.formats.psf_images import is_only_images
from xmatch_db.formats.readers import open_source
from xmatch_db.science.arrays import Floats
from xmatch_db.science.pairs import Ellipse

_IMAGE = "psf_image"
# Each column of an ellipse, and the value that it must exceed.
_ELLIPSE = {"psf_major_arcsec": 0.0, "psf_minor_arcsec": 0.0, "psf_pa_deg": -np.inf}


@dataclass(frozen=True)
class Psfs:
    """The rows of a PSF table: each row's source, its counts, and the PSF's 90% ellipse or the path of its image."""

    origin: str
    source_id: pa.Array  # as text
    counts: Floats
    ellipse90: Ellipse  # NaN where a row has only an image
    images: list[Path | None]


def read_psfs(table: Any, notes: Notes, encoding: str | None = None) -> Psfs:
    """Read the file or table that `--psfs` gives. A row without a usable id, counts or PSF is an error."""
    if isinstance(table, str | os.PathLike) and is_only_images(Path(table)):
        raise InputError(
            f"{table} is an image, and --psfs takes a table that lists the images: a row for each source and ObI, "
            f"with source_id, counts, and the image's path in {_IMAGE}."
        )
    with open_source(table, notes, encoding=encoding) as source:
        places = _places(Header(source))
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
    blank = pa.nulls(len(ids), pa.string())
    arrays = dict.fromkeys((_IMAGE, *_ELLIPSE), blank) | arrays
    folder = Path(table).parent if isinstance(table, str | os.PathLike) else Path()
    images = [folder / name.strip() if name and name.strip() else None for name in to_text(arrays[_IMAGE]).to_pylist()]
    has_image = np.array([image is not None for image in images])
    counts, major, minor, pa_deg = (
        to_numbers(arrays[name], decimal_comma=source.decimal_comma).values for name in ("counts", *_ELLIPSE)
    )
    usable = {"source_id": np.asarray(ids.is_valid()), "counts": counts > 0}
    if "psf_major_arcsec" in places:
        for (name, low), values in zip(_ELLIPSE.items(), (major, minor, pa_deg), strict=True):
            usable[name] = has_image | (values > low)
    else:
        usable[_IMAGE] = has_image
    for name, good in usable.items():
        if not good.all():
            row = int(good.argmin())
            raise InputError(
                f"{source.origin}, row {row_numbers[row]}, column {name}: no usable value in "
                f"{to_text(arrays[name])[row].as_py() or ''!r}. Each row needs an id, positive counts, and an image or "
                "positive semi-axes and an angle, with no thousands separators."
            )
    return Psfs(source.origin, ids, counts, (major, minor, pa_deg), images)


def _places(header: Header) -> dict[str, int]:
    """Where the table has its ids and counts, and its images, its ellipses or both."""
    has_images, has_ellipses = (header.look_up(name) is not None for name in (_IMAGE, "psf_major_arcsec"))
    if not (has_images or has_ellipses):
        raise InputError(
            f"{header.origin} has no PSFs. Beside source_id and counts, --psfs needs the paths of FITS images in "
            f"{_IMAGE}, or 90% ellipses in {', '.join(_ELLIPSE)}."
        )
    names = ["source_id", "counts", *[_IMAGE] * has_images, *[*_ELLIPSE] * has_ellipses]
    return {name: header.require("--psfs", name) for name in names}
