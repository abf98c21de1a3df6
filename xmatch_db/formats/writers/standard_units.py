"""Units in the spelling that a format's standard demands."""

import warnings
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal

from xmatch_db.core.columns import Column
from xmatch_db.formats.units import parse_unit


def with_standard_unit(column: Column, standard: Literal["fits", "vounit"]) -> Column:
    """The column with its unit as the standard spells it. A unit that it cannot spell moves to the description."""
    if not column.unit:
        return column
    if (spelling := _spelling(column.unit, standard)) is not None:
        return replace(column, unit=spelling)
    return replace(column, unit="", description=f"{column.description} [{column.unit}]".strip())


@lru_cache(maxsize=1024)
def _spelling(text: str, standard: str) -> str | None:
    from astropy import units

    unit = parse_unit(text)
    if unit is None:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            spelling = (_without_deprecated(unit) if standard == "vounit" else unit).to_string(standard)
            return spelling if units.Unit(spelling, format=standard) == unit else None
        except (ValueError, TypeError, units.UnitsError):
            return None


def _without_deprecated(unit: Any) -> Any:
    """The same unit without erg, Angstrom or gauss, of which VOTable readers warn."""
    from astropy import units as u

    if unit == u.mW / u.m**2:  # erg/s/cm2, as VizieR spells it
        return u.mW / u.m**2
    if not isinstance(unit, u.UnitBase):
        return unit
    si = {"erg": "1e-7 J", "Angstrom": "0.1 nm", "G": "1e-4 T"}
    return u.CompositeUnit(unit.scale, [u.Unit(si.get(base.name, base)) for base in unit.bases], unit.powers)
