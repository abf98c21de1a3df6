"""What a detection may hold, under the Chandra Source Catalog's names."""

from dataclasses import dataclass, replace

from xmatch_db.core.columns import CANONICAL, DOUBLE, MOTION_COLUMNS, MOTION_ERROR_COLUMNS, RAW_COLUMNS, Column

BANDS = {"b": "broad", "h": "hard", "m": "medium", "s": "soft", "u": "ultrasoft", "w": "HRC wide"}
_ENERGY_FLUX, _PHOTON_FLUX, COLUMN_DENSITY = "erg / (s cm2)", "ph / (s cm2)", "1e+20 / cm2"


@dataclass(frozen=True)
class Quantity:
    """Something measured of a detection. It has a column for each band and part: value, error or upper limit."""

    stem: str
    unit: str
    description: str

    def name(self, band: str = "", part: str = "") -> str:
        """The name of the column for a band and a part, such as flux_aper_b, flux_aper_err_b or alpha_hilim."""
        return "_".join(filter(None, (self.stem, part, band)))

    def column(self, band: str = "", part: str = "") -> Column:
        """The column for a band and a part ("", "err" or "hilim"), with its unit and description."""
        what = {"": "{}", "err": "{}: error, 1 sigma", "hilim": "{}: upper limit"}[part].format(self.description)
        return Column(self.name(band, part), DOUBLE, self.unit, f"{what}, {BANDS[band]} band" if band else what)


FLUXES = tuple(
    Quantity(f"{stem}{aperture}", unit, f"{what} in the {region}")
    for stem, unit, what in (
        ("photflux_aper", _PHOTON_FLUX, "Photon flux"),
        ("flux_aper", _ENERGY_FLUX, "Energy flux"),
        ("flux_powlaw_aper", _ENERGY_FLUX, "Power-law flux"),
        ("flux_bb_aper", _ENERGY_FLUX, "Black-body flux"),
    )
    for aperture, region in (("", "source region"), ("90", "90% PSF aperture"))
)
SPECTRAL = (
    Quantity("alpha", "", "Photon index of the power-law fit"),
    Quantity("flux_powlaw", _ENERGY_FLUX, "Flux of the power-law fit"),
    Quantity("nh_powlaw", COLUMN_DENSITY, "Column density of the power-law fit"),
    Quantity("kt", "keV", "Temperature of the black-body fit"),
    Quantity("flux_bb", _ENERGY_FLUX, "Flux of the black-body fit"),
    Quantity("nh_bb", COLUMN_DENSITY, "Column density of the black-body fit"),
)
SIZES = (
    Quantity("major_axis", "arcsec", "Major axis of the deconvolved source"),
    Quantity("minor_axis", "arcsec", "Minor axis of the deconvolved source"),
)
POS_ANGLE = Quantity("pos_angle", "deg", "Position angle of the deconvolved source")
SIGNIFICANCE = Quantity("flux_significance", "", "Flux over its error")
VARIABILITY = (
    Quantity("ks_prob", "", "Kolmogorov-Smirnov probability of variability within an ObI"),
    Quantity("kp_prob", "", "Kuiper probability of variability within an ObI"),
    Quantity("var_prob", "", "Gregory-Loredo probability of variability within an ObI"),
    Quantity("var_index", "", "Index of variability within an ObI, 0 to 10"),
    Quantity("var_sigma", "ct / s", "Spread of the count rate within an ObI"),
)

KEYS = (
    Column("obi", "text", "", "The observation interval"),
    Column("source_id", "text", "", "The detection's id within its ObI"),
)
POSITION = (
    Column("ra_deg", DOUBLE, "deg", "Right ascension, ICRS", "pos.eq.ra;meta.main"),
    Column("dec_deg", DOUBLE, "deg", "Declination, ICRS", "pos.eq.dec;meta.main"),
    Column("err_ellipse_r0", DOUBLE, "arcsec", "Error ellipse: semi-major axis, 95%"),
    Column("err_ellipse_r1", DOUBLE, "arcsec", "Error ellipse: semi-minor axis, 95%"),
    Column("err_ellipse_ang", DOUBLE, "deg", "Error ellipse: major axis, from north through east"),
)
DESCRIPTORS = tuple(CANONICAL[name] for name in ("epoch_jyear", *RAW_COLUMNS, "source_type"))
"""The columns of a catalogue that a file of detections may have too."""
MOTIONS = tuple(CANONICAL[name] for name in (*MOTION_COLUMNS, *MOTION_ERROR_COLUMNS))
"""What a detection takes from the reference star that it is."""
MEASURES: dict[str, Column] = {
    column.name: column
    for column in (
        Column("instrument", "text", "", "ACIS, HRC or another instrument"),
        Column("grating", "text", "", "NONE, HETG or LETG"),
        Column("livetime", DOUBLE, "s", "Good time of the ObI"),
        Column("theta", DOUBLE, "arcmin", "Off-axis angle"),
        Column("pileup_warning", DOUBLE, "", "Estimated ACIS pile-up fraction"),
        Column("qa_fail", "boolean", "", "Failed quality assurance"),
        Column("conf_flag", "boolean", "", "Its region holds several sources, or overlaps another source's"),
        Column("extent_flag", "boolean", "", "Extended in some band"),
        Column("var_flag", "boolean", "", "Variable within the ObI in some band"),
        *(each.column(band, part) for each in FLUXES for band in BANDS for part in ("", "err")),
        *(each.column("", part) for each in SPECTRAL for part in ("", "err")),
        *(each.column(band, part) for each in SIZES for band in BANDS for part in ("", "err", "hilim")),
        *(POS_ANGLE.column(band, part) for band in BANDS for part in ("", "err")),
        *(each.column(band) for each in (SIGNIFICANCE, *VARIABILITY) for band in BANDS),
        *DESCRIPTORS,
        *MOTIONS,
    )
}
"""The optional columns. In arrays, a flag is 1, 0 or NaN."""

# The rest are only for a list that has a reference catalogue.
ORIGINALS = tuple(
    replace(each, name=f"original_{each.name}", description=f"{each.description}, before any correction", ucd="")
    for each in POSITION
)
REFERENCE_ID = Column("reference_id", "text", "", "The reference star by whose motion it was carried")
CORRECTION = (
    Column("ties", "integer", "", "Reference stars that its correction rests on; 0 if too few for one"),
    Column("centre_ra_deg", DOUBLE, "deg", "Centre of the rotation and the scale: right ascension"),
    Column("centre_dec_deg", DOUBLE, "deg", "Centre of the rotation and the scale: declination"),
    Column("shift_east_arcsec", DOUBLE, "arcsec", "Added to its positions at the centre, eastward"),
    Column("shift_north_arcsec", DOUBLE, "arcsec", "Added to its positions at the centre, northward"),
    Column("rotation_deg", DOUBLE, "deg", "Its positions were turned by this, from north through east"),
    Column("scale", DOUBLE, "", "Distances from the centre were multiplied by this"),
    Column("shift_east_err_arcsec", DOUBLE, "arcsec", "Error of the eastward shift, 1 sigma"),
    Column("shift_north_err_arcsec", DOUBLE, "arcsec", "Error of the northward shift, 1 sigma"),
    Column("rotation_err_deg", DOUBLE, "deg", "Error of the rotation, 1 sigma; 0 if none was called for"),
    Column("scale_err", DOUBLE, "", "Error of the scale, 1 sigma; 0 if none was called for"),
)
"""How one ObI was tied to the reference."""
