"""Give master lists references and epochs. Frozen: it reads no other file, and a change needs a new one.

It only adds columns, so no table is rewritten. A list whose detections have `extent_flag` gains `source_type` in its
view, unless that view is damaged or belongs to a user whom we cannot act for.
"""

from contextlib import suppress
from typing import Any

import psycopg
from alembic import op
from psycopg import sql
from psycopg.types.json import Jsonb

revision = "0003"
down_revision = "0002"

# The name, type and comment of each table's new columns.
_COLUMNS = {
    "master_lists": [
        (
            "recognises",
            "boolean NOT NULL DEFAULT false",
            "Epochs, raw sizes and types are read unasked. False for a list from before they were",
        ),
        ("reference_revision", "text", "Of its reference catalogue, when it was made"),
        ("reference_epoch_jyear", "double precision", "The epoch of its reference catalogue [yr]"),
    ],
    "master_obis": [
        ("ties", "integer", "Reference stars that its correction rests on; 0 if too few for one [no unit]"),
        ("centre_ra_deg", "double precision", "Centre of the rotation and the scale: right ascension [deg]"),
        ("centre_dec_deg", "double precision", "Centre of the rotation and the scale: declination [deg]"),
        ("shift_east_arcsec", "double precision", "Added to its positions at the centre, eastward [arcsec]"),
        ("shift_north_arcsec", "double precision", "Added to its positions at the centre, northward [arcsec]"),
        ("rotation_deg", "double precision", "Its positions were turned by this, from north through east [deg]"),
        ("scale", "double precision", "Distances from the centre were multiplied by this [no unit]"),
        ("shift_east_err_arcsec", "double precision", "Error of the eastward shift, 1 sigma [arcsec]"),
        ("shift_north_err_arcsec", "double precision", "Error of the northward shift, 1 sigma [arcsec]"),
        ("rotation_err_deg", "double precision", "Error of the rotation, 1 sigma; 0 if none was called for [deg]"),
        ("scale_err", "double precision", "Error of the scale, 1 sigma; 0 if none was called for [no unit]"),
    ],
    "master_detections": [
        ("epoch_jyear", "double precision", "Epoch of the position, as a Julian year [yr]"),
        ("raw_major_arcsec", "double precision", "Raw size: semi-major axis, 1 sigma [arcsec]"),
        ("raw_minor_arcsec", "double precision", "Raw size: semi-minor axis, 1 sigma [arcsec]"),
        ("raw_pa_deg", "double precision", "Raw size: major axis, from north through east [deg]"),
        ("source_type", "text", "Kind of source, such as P for point or X for extended [no unit]"),
        ("pmra_masyr", "double precision", "Proper motion in RA, times cos(Dec) [mas/yr]"),
        ("pmdec_masyr", "double precision", "Proper motion in Dec [mas/yr]"),
        ("pmra_err_masyr", "double precision", "Error of pmra_masyr, 1 sigma [mas/yr]"),
        ("pmdec_err_masyr", "double precision", "Error of pmdec_masyr, 1 sigma [mas/yr]"),
        ("original_ra_deg", "double precision", "Right ascension, ICRS, before any correction [deg]"),
        ("original_dec_deg", "double precision", "Declination, ICRS, before any correction [deg]"),
        (
            "original_err_ellipse_r0",
            "double precision",
            "Error ellipse: semi-major axis, 95%, before any correction [arcsec]",
        ),
        (
            "original_err_ellipse_r1",
            "double precision",
            "Error ellipse: semi-minor axis, 95%, before any correction [arcsec]",
        ),
        (
            "original_err_ellipse_ang",
            "double precision",
            "Error ellipse: major axis, from north through east, before any correction [deg]",
        ),
        ("reference_id", "text", "The reference star by whose motion it was carried [no unit]"),
    ],
    "master_properties": [
        (
            "epoch_jyear",
            "double precision",
            "Epoch of the position, as a Julian year (the reference's, or else the weighted mean) [yr]",
        ),
        ("raw_major_arcsec", "double precision", "Raw size: semi-major axis, 1 sigma (composite) [arcsec]"),
        ("raw_minor_arcsec", "double precision", "Raw size: semi-minor axis, 1 sigma (composite) [arcsec]"),
        ("raw_pa_deg", "double precision", "Raw size: major axis, from north through east (composite) [deg]"),
        ("source_type", "text", "Kind of source, such as P for point or X for extended (commonest) [no unit]"),
        ("pmra_masyr", "double precision", "Proper motion in RA, times cos(Dec) (of its reference star) [mas/yr]"),
        ("pmdec_masyr", "double precision", "Proper motion in Dec (of its reference star) [mas/yr]"),
        ("pmra_err_masyr", "double precision", "Error of pmra_masyr, 1 sigma (of its reference star) [mas/yr]"),
        ("pmdec_err_masyr", "double precision", "Error of pmdec_masyr, 1 sigma (of its reference star) [mas/yr]"),
    ],
}
_SOURCE_TYPE = {
    "name": "source_type",
    "type": "text",
    "unit": "",
    "description": "Kind of source, such as P for point or X for extended (commonest)",
    "ucd": "src.class",
}
_UNTYPED_LISTS = """
    SELECT name FROM xmatch.master_lists JOIN xmatch.catalogs USING (name)
    WHERE 'extent_flag' = ANY(inputs) AND NOT columns @> '[{"name": "source_type"}]' ORDER BY name
"""
_VIEW = """
    CREATE OR REPLACE VIEW {} AS
    SELECT *, CASE WHEN extent_flag THEN 'X' WHEN NOT extent_flag THEN 'P' END AS source_type FROM ({}) AS master
"""


def upgrade() -> None:
    pg: Any = op.get_bind().connection.driver_connection
    for name, columns in _COLUMNS.items():
        table = sql.Identifier("xmatch", name)
        for column, kind, comment in columns:
            pg.execute(sql.SQL("ALTER TABLE {} ADD COLUMN {} " + kind).format(table, sql.Identifier(column)))
            pg.execute(sql.SQL("COMMENT ON COLUMN {}.{} IS {}").format(table, sql.Identifier(column), comment))
    for (name,) in pg.execute(_UNTYPED_LISTS).fetchall():
        with suppress(psycopg.ProgrammingError), pg.transaction():
            _add_source_type(pg, name)


def _add_source_type(pg: Any, name: str) -> None:
    view, comment = sql.Identifier("catalogs", name), f"{_SOURCE_TYPE['description']} [no unit]"
    (select,) = pg.execute("SELECT rtrim(pg_get_viewdef(%s::regclass), ';')", [view.as_string()]).fetchone()
    pg.execute(sql.SQL(_VIEW).format(view, sql.SQL(select)))
    pg.execute(sql.SQL("COMMENT ON COLUMN {}.source_type IS {}").format(view, comment))
    pg.execute("UPDATE xmatch.catalogs SET columns = columns || %s WHERE name = %s", [Jsonb([_SOURCE_TYPE]), name])
