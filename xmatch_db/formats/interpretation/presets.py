"""The surveys that are known by their columns: under their archives' names, the Gaia archive's and VizieR's."""

from dataclasses import replace

from xmatch_db.core.columns import CORRELATION_COLUMNS, ERROR_COLUMNS
from xmatch_db.formats.interpretation.conventions import Epoch, Errors, Kinds, Layout, Motions, Preset

PLAIN = ("ra", "dec")
_J2000 = ("raj2000|radeg", "dej2000|dedeg")
_ICRS = ("ra_icrs|raicrs", "de_icrs|deicrs")
_VIZIER = ("ra_icrs|raj2000|radeg", "de_icrs|dej2000|dedeg")
_VIZIER_ERRORS = ("e_ra_icrs|e_raj2000|e_radeg", "e_de_icrs|e_dej2000|e_dedeg")
_VIZIER_MOTIONS = Motions(("pmra", "pmde"), ("e_pmra", "e_pmde"))
_GAIA_HOSTED = Errors("radec", ("ra_error", "dec_error"))  # arcsec, though Gaia's own are mas
_AT_2000 = Epoch(fixed=2000)

STORED = Layout(
    ("ra_deg", "dec_deg"),
    errors=(Errors("ellipse", ERROR_COLUMNS),),
    epoch=Epoch("epoch_jyear"),
    motions=Motions(
        ("pmra_masyr", "pmdec_masyr"), ("pmra_err_masyr", "pmdec_err_masyr"), "mas/yr", CORRELATION_COLUMNS
    ),
)
"""The layout of the canonical names, which is tried before any survey's."""

_CSC_ELLIPSE = (
    "err_ellipse_r0|error_ellipse_r0",
    "err_ellipse_r1|error_ellipse_r1",
    "err_ellipse_ang|error_ellipse_angle",
)
_CSC = Preset(
    "csc",
    "Chandra Source Catalog",
    (_CSC_ELLIPSE[0], "2cxo r0", "2cxo raicrs", "likelihood_class extent_flag"),
    tuple(
        Layout(
            position,
            "source_id|name|2cxo",
            (Errors("ellipse", _CSC_ELLIPSE, level="95"), Errors("ellipse", ("r0", "r1", "pa"), level="95")),
            kinds=Kinds("extent_flag|fe", ("false", "f", "0"), ("true", "t", "1")),
        )
        for position in (PLAIN, _ICRS, _J2000)
    ),
    aliases=("csc2", "chandra"),
)

_GAIA_ID = "source_id|source|gaiadr3|gaiaedr3|gaiadr2|designation|dr3name|edr3name|dr2name"
_GAIA = Preset(
    "gaia",
    "Gaia",
    (
        "solution_id|phot_g_mean_mag|ruwe|astrometric_excess_noise source_id|designation|ra_error",
        "ra_error dec_error ra_dec_corr ref_epoch|source_id",
        "source_id ra_error dec_error ref_epoch|parallax|pmdec",
        "source|dr3name|edr3name|dr2name ra_icrs|raj2000 plx|gmag|radecor",
    ),
    (
        Layout(
            PLAIN,
            _GAIA_ID,
            (Errors("radec", ("ra_error", "dec_error", "ra_dec_corr"), "mas"),),
            Epoch("ref_epoch"),
            Motions(("pmra", "pmdec"), ("pmra_error", "pmdec_error"), correlations=CORRELATION_COLUMNS),
        ),
        Layout(
            ("ra_icrs|radeg", "de_icrs|dedeg"),
            _GAIA_ID,
            (Errors("radec", ("e_ra_icrs|e_radeg", "e_de_icrs|e_dedeg", "radecor"), "mas"),),
            Epoch("epoch"),
            replace(_VIZIER_MOTIONS, correlations=("rapmracor", "rapmdecor", "depmracor", "depmdecor", "pmrapmdecor")),
        ),
        Layout(  # VizieR's own propagation
            ("raj2000", "dej2000"),
            _GAIA_ID,
            (Errors("radec", ("e_raj2000", "e_dej2000", "radecorj2000"), "mas"),),
            _AT_2000,
            _VIZIER_MOTIONS,
        ),
    ),
    aliases=("gaiadr2", "gaiaedr3", "gaiadr3"),
)

_TMASS = Preset(
    "2mass",
    "2MASS",
    (
        "j_msigcom|rd_flg|tmass_oid|j_date",
        "err_maj err_min err_ang jdate|designation|j_m",
        "2mass|_2mass errmaj|errhalfmaj|qflg|rflg",
        "qflg rflg jmag",
    ),
    (
        Layout(
            PLAIN,
            "designation",
            (Errors("ellipse", ("err_maj", "err_min", "err_ang")),),
            Epoch("jdate|j_date|xdate"),
        ),
        Layout(
            _J2000,
            "2mass|_2mass",
            (Errors("ellipse", ("errmaj|errhalfmaj", "errmin|errhalfmin", "errpa|errposang")),),
            Epoch("jd|_tab1_36|measurejd|date"),
        ),
    ),
    aliases=("tmass", "twomass"),
)

_ALLWISE_MJD = 55400
_WISE_ERRORS = Errors("cosigma", ("sigra", "sigdec", "sigradec"))
_WISE_KINDS = Kinds("ext_flg|ext_flag|ex", ("0",))
_ALLWISE = Preset(
    "allwise",
    "AllWISE",
    (
        "sigra sigdec sigradec|w1mpro",
        "allwise_oid|radec_co_error",
        "designation w1mpro",
        "allwise|wise eemaj",
        "allwise w1mag ccf qph",
    ),
    (
        Layout(
            PLAIN,
            "designation",
            (_WISE_ERRORS, Errors("cosigma", ("ra_error", "dec_error", "radec_co_error"))),
            Epoch("w1mjdmean|w1mjd_mean|mjd", _ALLWISE_MJD),  # mjd is a single exposure's
            kinds=_WISE_KINDS,
        ),
        Layout(
            _J2000,
            "allwise|wise",
            (Errors("ellipse", ("eemaj", "eemin", "eepa"), negative_angles_from_east=True),),
            Epoch(fixed=_ALLWISE_MJD),
            kinds=_WISE_KINDS,
        ),
    ),
    aliases=("wise",),
    false_motions="AllWISE's motions include parallax",
)

_CATWISE_ID = "source_name|name|source_id|objid"
_CATWISE_MOTIONS = Motions(("pmra", "pmdec|pmde"), ("sigpmra|e_pmra", "sigpmdec|e_pmde"), "arcsec/yr")
_CATWISE_EPOCH = Epoch(fixed=57170)
_CATWISE = Preset(
    "catwise",
    "CatWISE",
    ("source_name sigra|w1mpro|w1mpro_pm", "meanobsmjd", "ab_flags sigra", "w1mpropm", "rapmdeg depmdeg"),
    (
        Layout(PLAIN, _CATWISE_ID, (_WISE_ERRORS,), replace(_CATWISE_EPOCH, column="meanobsmjd"), _CATWISE_MOTIONS),
        Layout(
            _VIZIER,
            _CATWISE_ID,
            (Errors("radec", _VIZIER_ERRORS),),
            replace(_CATWISE_EPOCH, column="mjd"),
            _CATWISE_MOTIONS,
        ),
        Layout(
            ("ra_pm|rapmdeg", "dec_pm|depmdeg"),
            _CATWISE_ID,
            (Errors("cosigma", ("sigra_pm|e_rapmdeg", "sigdec_pm|e_depmdeg", "sigradec_pm")),),
            _CATWISE_EPOCH,
            _CATWISE_MOTIONS,
        ),
    ),
    aliases=("catwise2020",),
    refines="allwise",
)

_XMM_KINDS = Kinds("sc_extent|ext", ("0",))
_XMM = Preset(
    "4xmm",
    "4XMM",
    ("sc_poserr", "poserr detid|ep_8_flux|ep_extent|syserrcc", "poserr srcid iauname", "4xmm|_4xmm epos|flux8"),
    (
        Layout(
            PLAIN,
            "detid|srcid|iauname",
            (Errors("circle", ("poserr",), level="radial"), Errors("circle", ("sc_poserr",), level="radial")),
            Epoch("mjd_start"),
            kinds=Kinds("ep_extent", ("0",)),
        ),
        Layout(
            ("sc_ra", "sc_dec"), "srcid|iauname", (Errors("circle", ("sc_poserr",), level="radial"),), kinds=_XMM_KINDS
        ),
        Layout(_VIZIER, "source|4xmm|_4xmm", (Errors("circle", ("epos",), level="radial"),), kinds=_XMM_KINDS),
    ),
    aliases=("xmm",),
)

_ERASS = Preset(
    "erass1",
    "eRASS1",
    ("detuid", "pos_err|poserr det_like_0|detlike0|skytile|ml_flux_1|mlflux1"),
    tuple(
        Layout(
            position,
            "iauname|detuid|uid|name",
            (Errors("circle", ("pos_err|poserr",), level=None),),
            Epoch("mjd"),
            kinds=Kinds("ext", ("0",)),
        )
        for position in (PLAIN, _VIZIER)
    ),
    aliases=("erass", "erosita"),
    false_ids="id_src",
    refines="4xmm",
)

_SDSS_KINDS = Kinds("type|objc_type|class|cl", ("6", "star"), ("3", "galaxy"))
_SDSS = Preset(
    "sdss",
    "SDSS",
    ("run rerun camcol", "objid raerr decerr", "sdssdr9_oid", "sdss9|sdss12|sdss16|sdss-id mode|cl|class"),
    (
        Layout(
            PLAIN,
            "objid|obj_id",
            (Errors("radec", ("raerr", "decerr")), _GAIA_HOSTED),
            Epoch("mjd", unless="plate|fiberid"),
            kinds=_SDSS_KINDS,
        ),
        Layout(_VIZIER, "objid", (Errors("radec", _VIZIER_ERRORS),), Epoch("obsdate|mjd"), kinds=_SDSS_KINDS),
    ),
    missing=(-9999,),
    false_ids="sdss9|sdss12|sdss16|id",
)

_PANSTARRS = Preset(
    "panstarrs",
    "Pan-STARRS1",
    ("ramean decmean", "rameanerr decmeanerr", "objid f_objid", "objid qual ymag|ns|nd"),
    (
        Layout(
            ("ramean", "decmean"),
            "objid",
            (Errors("radec", ("rameanerr", "decmeanerr")),),
            Epoch("epochmean"),
            Motions(("pmra", "pmdec"), ("pmraerr", "pmdecerr")),
        ),
        Layout(_J2000, "objid", (Errors("radec", _VIZIER_ERRORS),), Epoch("epoch")),
    ),
    aliases=("ps1", "panstarrs1", "panstars"),
    missing=(-999,),
    false_ids="objname",
)

_LEGACY = Preset(
    "legacy",
    "Legacy Surveys",
    ("ra_ivar dec_ivar", "brickid objid release|brickname"),
    (
        Layout(
            PLAIN,
            "ls_id",
            (Errors("ivar", ("ra_ivar", "dec_ivar"), "deg"),),
            kinds=Kinds("type", ("psf",), ("rex", "exp", "dev", "ser", "comp", "simp")),
        ),
    ),
    aliases=("legacysurveys", "legacysurvey", "ls", "decals"),
    false_ids="objid",
    false_motions="the Legacy Surveys write 0 for the motion of any source that is not Gaia's",
)

_HOSTED_MOTIONS = Motions(("pmra", "pmde|pmdec"), ("pmra_error", "pmde_error|pmdec_error"))
_UCAC4 = Preset(
    "ucac4",
    "UCAC4",
    ("ucac4_identifier", "ucac4 epos|epra|f.mag", "pmrac pmdc"),
    (
        Layout(
            _J2000,
            "ucac4",
            (
                Errors("radec", _VIZIER_ERRORS, "mas", mean_epochs=("epra", "epde")),
                Errors("circle", ("epos",), "mas", "radial"),
            ),
            _AT_2000,
            _VIZIER_MOTIONS,
        ),
        Layout(
            PLAIN,
            "ucac4_identifier",
            (
                Errors(
                    "radec",
                    ("ra_error_mean_epoch", "dec_error_mean_epoch"),
                    "mas",
                    mean_epochs=("mean_epoch_ra", "mean_epoch_dec"),
                ),
            ),
            _AT_2000,
            _HOSTED_MOTIONS,
        ),
        # A table of the native columns does not show whether its errors still have their offset of 128.
        Layout(("ra", "spd"), "rnm", (), _AT_2000, Motions(("pmrac", "pmdc"), unit="0.1 mas/yr"), position_unit="mas"),
    ),
    missing=(32767,),
)

_PPMXL_EPOCHS = ("epra", "epde")
_PPMXL_NATIVE = Layout(
    PLAIN,
    "ipix",
    (Errors("radec", ("e_raepra", "e_deepde"), "deg", mean_epochs=_PPMXL_EPOCHS),),
    _AT_2000,
    replace(_VIZIER_MOTIONS, unit="deg/yr"),
)
_PPMXL = Preset(
    "ppmxl",
    "PPMXL",
    ("e_raepra e_deepde", "ra_error_epra", "ppmxl epra"),
    (
        Layout(
            _J2000,
            "ppmxl",
            (Errors("radec", _VIZIER_ERRORS, "mas", mean_epochs=_PPMXL_EPOCHS),),
            _AT_2000,
            _VIZIER_MOTIONS,
        ),
        _PPMXL_NATIVE,
        replace(_PPMXL_NATIVE, position=_J2000),
        Layout(
            PLAIN,
            "ipix",
            (Errors("radec", ("ra_error_epra", "dec_error_epde"), "mas", mean_epochs=_PPMXL_EPOCHS),),
            _AT_2000,
            _HOSTED_MOTIONS,
        ),
    ),
)

_GSC_KINDS = Kinds("classification|class", ("0",), ("1", "3"))
_GSC = Preset(
    "gsc23",
    "GSC 2.3",
    ("gsc23_identifier", "gsc2.3|gsc2_3 epoch|class|fmag", "hstid raepsilon"),
    (
        Layout(PLAIN, "gsc23_identifier|hstid", (_GAIA_HOSTED,), Epoch("position_epoch|epoch"), kinds=_GSC_KINDS),
        Layout(_J2000, "gsc2.3|gsc2_3", (Errors("radec", _VIZIER_ERRORS),), Epoch("epoch"), kinds=_GSC_KINDS),
    ),
    aliases=("gsc", "gsc2"),
    zero_errors="largest",
)

_URAT_ERRORS = Errors("circle", ("sigm",), "mas")
_URAT = Preset(
    "urat1",
    "URAT-1",
    ("urat1_identifier", "urat1 sigm|f.mag", "sigm spd epoc"),
    (
        Layout(_J2000, "urat1", (_URAT_ERRORS,), Epoch("epoch"), Motions(("pmra", "pmde"), ("e_pm", "e_pm"))),
        Layout(PLAIN, "urat1_identifier", (_GAIA_HOSTED,), Epoch("epoch")),
        Layout(
            ("ra", "spd"),
            "",
            (_URAT_ERRORS,),
            Epoch("epoc", scale=0.001, offset=2000),
            Motions(("pmr", "pmd"), ("pme", "pme"), "0.1 mas/yr"),
            position_unit="mas",
        ),
    ),
    aliases=("urat",),
)

PRESETS = (
    _CSC,
    _GAIA,
    _TMASS,
    _ALLWISE,
    _CATWISE,
    _XMM,
    _ERASS,
    _SDSS,
    _PANSTARRS,
    _LEGACY,
    _UCAC4,
    _PPMXL,
    _GSC,
    _URAT,
)
