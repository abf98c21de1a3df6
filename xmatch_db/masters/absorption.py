"""The Galaxy's hydrogen column, from the optional gdpyc package."""

from importlib.util import find_spec

import numpy as np

from xmatch_db.core.notes import Notes
from xmatch_db.science.arrays import Floats


def galactic_nh(notes: Notes, ra_deg: Floats, dec_deg: Floats) -> Floats:
    """The hydrogen column at each position, from Dickey & Lockman (1990), in 1e20 cm⁻². NaN without gdpyc."""
    if not find_spec("gdpyc"):
        notes.note(
            "nh_gal is NULL in the masters made or changed here, until they change again. "
            "For later merges to fill it: pip install 'xmatch-db[nh]'."
        )
        return np.full(len(ra_deg), np.nan)
    from astropy.coordinates import SkyCoord
    from gdpyc import GasMap

    return GasMap.nh(SkyCoord(ra_deg, dec_deg, unit="deg"), nhmap="DL").value.astype(float) / 1e20
