"""Raw sizes for a catalogue, from a table of its sources' PSFs in each observation interval."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.columns import CANONICAL, RAW_COLUMNS
from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.wording import keep_verbatim
from xmatch_db.formats.psf_images import read_moments
from xmatch_db.formats.psf_table import Psfs, read_psfs
from xmatch_db.science import psf
from xmatch_db.science.arrays import Floats, Integers, in_group_with, renumbered


class RawSizes:
    """Each source's raw size, as the count-weighted composite of its PSFs in `table`, to add to a load's batches."""

    def __init__(self, table: Any, notes: Notes, encoding: str | None) -> None:
        psfs = read_psfs(table, notes, encoding)
        sources = psfs.source_id.dictionary_encode()
        self._ids, self._origin, self._notes = sources.dictionary, psfs.origin, notes
        self._sizes = _composites(psfs, sources.indices.to_numpy().astype(np.int64), notes)
        self._used = np.zeros(len(self._ids), bool)
        self.columns = [CANONICAL[name] for name in RAW_COLUMNS]
        kinds = sorted({"PSF images" if image else "90% PSF ellipses" for image in psfs.images})
        self.description = f"count-weighted composites of the {' and '.join(kinds)} in {psfs.origin}"

    def of(self, arrays: dict[str, pa.Array]) -> dict[str, pa.Array]:
        """The raw-size columns for a batch, found by its source_id. A source with no PSF keeps any size that it has."""
        place = pc.index_in(arrays["source_id"].cast(pa.string()), self._ids)
        self._used[place.drop_null().to_numpy()] = True
        sizes = {name: pa.array(values).take(place) for name, values in zip(RAW_COLUMNS, self._sizes, strict=True)}
        return {name: pc.coalesce(values, arrays.get(name, values)) for name, values in sizes.items()}

    def report(self) -> None:
        """After the last batch, say how many sources had PSFs, and warn of unused ones.

        Raises InputError if none had.
        """
        if not self._used.any():
            raise InputError(f"No source_id in {self._origin} is an id of the catalogue. Check --psfs and --id.")
        self._notes.note(f"Raw sizes come from the PSFs for {plural(int(self._used.sum()), 'source')}.")
        if unused := int((~self._used).sum()):
            self._notes.warn(f"{self._origin} has PSFs for {plural(unused, 'source')} that the catalogue lacks.")


def _composites(psfs: Psfs, source: Integers, notes: Notes) -> Floats:
    """The semi-axes and the angle of each source, shaped (3, source). `source` numbers the rows' sources from 0."""
    sizes, by_image = np.empty((3, source.max() + 1)), np.array([image is not None for image in psfs.images])
    if (mixed := ~by_image & in_group_with(source, by_image)).any():
        keep_verbatim(source_id := str(psfs.source_id[int(mixed.argmax())]))
        raise InputError(
            f"In {psfs.origin}, source {source_id} has images for only some of its ObIs. "
            "Give an image in all of its rows, or in none."
        )
    if not by_image.all():
        major, minor, pa_deg = (each[~by_image] for each in psfs.ellipse90)
        its = source[~by_image]
        sizes[:, np.unique(its)] = psf.composite_psfs(renumbered(its), psfs.counts[~by_image], (major, minor, pa_deg))
    if by_image.any():
        paths, its = [image for image in psfs.images if image], source[by_image]
        images = read_moments(paths, notes)
        if (strays := psf.strays(renumbered(its), images)).any():
            row = int(strays.argmax())
            raise InputError(
                f"{paths[row]} and {paths[int(np.argmax(its == its[row]))]} belong to one source, but lie far apart on "
                f"the sky. Check their WCS, and their rows in {psfs.origin}."
            )
        sizes[:, np.unique(its)] = psf.composite_images(renumbered(its), psfs.counts[by_image], images)
    return sizes
