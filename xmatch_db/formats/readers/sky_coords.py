"""An astropy `SkyCoord` in any frame, as plain columns in the ICRS."""

from typing import Any

import numpy as np

from xmatch_db.core.errors import InputError

# The parts of a SkyCoord, under the names that astropy gives them in files.
UCDS = {
    "ra": "pos.eq.ra",
    "dec": "pos.eq.dec",
    "pm_ra_cosdec": "pos.pm;pos.eq.ra",
    "pm_dec": "pos.pm;pos.eq.dec",
    "parallax": "pos.parallax",
    "radial_velocity": "spect.dopplerVeloc",
    "obstime": "time.epoch",
}
# These frames differ from the ICRS only in their axes, so a direction converts without its distance.
_TURNED_FRAMES = ("icrs", "fk5", "fk4", "fk4noeterms", "galactic", "supergalactic", "barycentric")


def icrs_parts(name: str, coordinates: Any) -> dict[str, Any]:
    """The parts that a `SkyCoord` or a frame with data has, keyed as in `UCDS`: quantities, and a `Time`.

    `name` is what an error calls the coordinates.
    """
    from astropy.coordinates import ConvertError, SkyCoord

    try:
        sky = SkyCoord(coordinates)
        return _parts(sky.reshape(1) if sky.isscalar else sky)
    except (ConvertError, ValueError, TypeError, AttributeError) as error:
        raise InputError(
            f"{name} cannot be converted to the ICRS: {str(error).rstrip('.')}. Give coordinates whose `.icrs` works."
        ) from None


def _parts(sky: Any) -> dict[str, Any]:
    from astropy import units

    velocity = sky.data.differentials.get("s")
    components = set(velocity.components) if velocity is not None else set()
    has_motion = bool(components - {"d_distance"})
    has_radial_velocity = "d_distance" in components or len(components) == 3
    is_turned = sky.frame.name.startswith(_TURNED_FRAMES)
    icrs = (_direction(sky, has_motion) if is_turned else sky).icrs
    place = icrs.represent_as("spherical", s="sphericalcoslat" if has_motion else None)
    parts = {"ra": place.lon.to("deg"), "dec": place.lat.to("deg")}
    if has_motion:
        motion = place.differentials["s"]
        rates = _fk4_motion(sky) if sky.frame.name.startswith("fk4") else (motion.d_lon_coslat, motion.d_lat)
        parts["pm_ra_cosdec"], parts["pm_dec"] = (rate.to("mas/yr", units.dimensionless_angles()) for rate in rates)
    barycentric = sky if is_turned else icrs
    distance = barycentric.represent_as("spherical", s=None).distance
    if distance.unit.is_equivalent("pc"):
        with np.errstate(divide="ignore"):
            parts["parallax"] = (units.mas * units.kpc / distance).to("mas")
    if has_radial_velocity:
        parts["radial_velocity"] = _radial_velocity(barycentric).to("km/s")
    if (moment := _moment(sky, has_motion)) is not None:
        parts["obstime"] = np.broadcast_to(moment, sky.shape, subok=True)
    return parts


def _direction(sky: Any, with_motion: bool) -> Any:
    """The coordinates without distances or radial velocities. An unknown one, as NaN, would spoil a conversion."""
    from astropy.coordinates import UnitSphericalCosLatDifferential, UnitSphericalRepresentation

    direction = sky.data.without_differentials().represent_as(UnitSphericalRepresentation)
    if with_motion:
        motion = sky.data.differentials["s"]
        if hasattr(motion, "d_lat"):
            along = motion.d_lon * np.cos(direction.lat) if hasattr(motion, "d_lon") else motion.d_lon_coslat
        else:
            motion = sky.sphericalcoslat.differentials["s"]
            along = motion.d_lon_coslat
        direction = direction.with_differentials(UnitSphericalCosLatDifferential(along, motion.d_lat))
    return type(sky)(sky.frame.realize_frame(direction, representation_type="spherical"))


def _radial_velocity(sky: Any) -> Any:
    velocity = sky.data.differentials["s"]
    return (velocity if hasattr(velocity, "d_distance") else sky.spherical.differentials["s"]).d_distance


def _fk4_motion(sky: Any) -> tuple[Any, Any]:
    """The proper motion in the ICRS, east and north, from the positions a year apart.

    FK4 itself turns by some mas a year. Astropy allows for that in positions, but not in proper motions.
    """
    from astropy import units

    motion, year = _direction(sky, with_motion=True).data.differentials["s"], 1 * units.yr
    now = _direction(sky, with_motion=False)
    moved = now.spherical_offsets_by(motion.d_lon_coslat * year, motion.d_lat * year)
    later = type(sky)(moved.frame.replicate(obstime=sky.obstime + year))
    east, north = type(sky)(now.icrs.frame).spherical_offsets_to(later.icrs.frame)
    return east / year, north / year


def _moment(sky: Any, has_motion: bool) -> Any | None:
    """The time of the positions, if it was given. A frame's default counts only for FK4 with motions: its equinox."""
    frame = sky.frame
    is_default = "obstime" in frame.frame_attributes and frame.is_frame_attr_default("obstime")
    return None if is_default and not (has_motion and frame.name.startswith("fk4")) else sky.obstime
