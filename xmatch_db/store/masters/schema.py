"""The tables of master lists. A change here, or to the inputs and properties behind it, needs a migration.

Ids are unique across lists, and no index begins with list_id: with stale statistics the planner would take such an
index for selective, and scan a whole list for every probe.
"""

from collections.abc import Iterable
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from xmatch_db.core.columns import DOUBLE, Column
from xmatch_db.science.masters.inputs import (
    CORRECTION,
    DESCRIPTORS,
    MEASURES,
    MOTIONS,
    ORIGINALS,
    POSITION,
    REFERENCE_ID,
)
from xmatch_db.science.masters.properties import PROPERTIES
from xmatch_db.science.zones import ZONES_PER_DEG
from xmatch_db.store.schema import TIME, commented, metadata

REFERENCES_SINCE = "0003"
"""The schema revision that brought references, epochs, raw sizes and types. A server may not have it yet."""

_LATER = {"since": REFERENCES_SINCE}
_BYTEWISE = sa.Text(collation="C")
_ZONE = sa.text(f"floor(dec_deg * {ZONES_PER_DEG}::double precision)")
_TYPES = {DOUBLE: sa.Double, "integer": sa.Integer, "boolean": sa.Boolean, "text": sa.Text}
_POSITION_CHECK = (
    "ra_deg >= 0 AND ra_deg < 360 AND dec_deg BETWEEN -90 AND 90 AND err_ellipse_r1 > 0"
    " AND err_ellipse_r0 >= err_ellipse_r1 AND err_ellipse_r0 < 'Infinity'"
)


def _measured(columns: Iterable[Column]) -> list[sa.Column[Any]]:
    required = {column.name for column in POSITION}
    later = {column.name for column in (*DESCRIPTORS, *MOTIONS, *ORIGINALS, REFERENCE_ID, *CORRECTION)}
    return [
        commented(
            each.name,
            _TYPES[each.type],
            each.comment,
            nullable=each.name not in required,
            info=_LATER if each.name in later else None,
        )
        for each in columns
    ]


def _key(name: str, comment: str) -> sa.Column[Any]:
    return commented(name, sa.BigInteger, comment, sa.Identity(), primary_key=True)


def _part_of(table: str, key: str, comment: str, **more: Any) -> sa.Column[Any]:
    return commented(key, sa.BigInteger, comment, sa.ForeignKey(f"{table}.{key}", ondelete="CASCADE"), **more)


def _moment(name: str, comment: str) -> sa.Column[Any]:
    return commented(name, TIME, comment, server_default=sa.text("statement_timestamp()"))


lists = sa.Table(
    "master_lists",
    metadata,
    _key("list_id", "Numbers the list"),
    commented("name", sa.Text, "Its masters are in catalogs.<name>", sa.ForeignKey("catalogs.name")),
    commented("settings", JSONB, "The constants that it was made with"),
    commented("inputs", ARRAY(sa.Text), "The optional columns that its detections have had"),
    commented("tier_reach_arcsec", ARRAY(sa.Double), "The widest overlap ellipse of each size tier, or 0 [arcsec]"),
    commented("releases", sa.Integer, "Releases so far [count]"),
    commented(
        "recognises",
        sa.Boolean,
        "Epochs, raw sizes and types are read unasked. False for a list from before they were",
        server_default=sa.false(),
        info=_LATER,
    ),
    commented(
        "reference_revision", sa.Text, "Of its reference catalogue, when it was made", nullable=True, info=_LATER
    ),
    commented(
        "reference_epoch_jyear", sa.Double, "The epoch of its reference catalogue [yr]", nullable=True, info=_LATER
    ),
    sa.UniqueConstraint("name", name="master_lists_name_once"),
    comment="The master lists",
)

obis = sa.Table(
    "master_obis",
    metadata,
    _key("obi_id", "Numbers the ObI"),
    _part_of("master_lists", "list_id", "Its list"),
    commented("obi", _BYTEWISE, "The observation interval, as its file names it"),
    commented("version", sa.Integer, "1, and one more for each reprocessing or withdrawal"),
    commented("detections", sa.Integer, "Detections held; 0 once withdrawn [count]"),
    _moment("changed_at", "When this version arrived"),
    *_measured(CORRECTION),
    sa.UniqueConstraint("obi", "list_id", name="master_obis_once_per_list"),
    comment="The observation intervals merged into master lists",
)

detections = sa.Table(
    "master_detections",
    metadata,
    _key("detection_id", "Numbers the detection; a new one when any of its values changes"),
    commented("list_id", sa.BigInteger, "Its list"),
    _part_of("master_obis", "obi_id", "Its ObI"),
    commented("source_id", _BYTEWISE, "Its id within the ObI"),
    commented("fingerprint", sa.BigInteger, "A hash of its values"),
    commented("takes_part", sa.Boolean, "Passed quality assurance and the list's significance limit"),
    commented("fudge", sa.Double, "Its overlap ellipse over its error ellipse [no unit]"),
    commented("size_tier", sa.Integer, "0 for an overlap ellipse up to 4 arcsec, 1 up to 16, and so on"),
    *_measured([*POSITION, *MEASURES.values(), *ORIGINALS, REFERENCE_ID]),
    sa.CheckConstraint(_POSITION_CHECK, name="position_valid"),
    sa.UniqueConstraint("obi_id", "source_id", name="master_detections_id_once_per_obi"),
    sa.UniqueConstraint("detection_id", "obi_id", name="master_detections_with_obi"),
    sa.Index(
        "master_detections_zones",
        _ZONE,
        "list_id",
        "size_tier",
        "ra_deg",
        postgresql_include=["dec_deg"],
        postgresql_where=sa.text("takes_part"),
    ),
    comment="The current detections of every ObI",
)

ids = sa.Table(
    "master_ids",
    metadata,
    _key("master_id", "Never reused, in any list"),
    _part_of("master_lists", "list_id", "Its list"),
    commented("name", _BYTEWISE, "NULL if it was retired before any release", nullable=True),
    commented("release", sa.Integer, "The release that froze its name", nullable=True),
    commented("retired", sa.Boolean, "No longer a current master", server_default=sa.false()),
    sa.CheckConstraint("(name IS NULL) = (retired AND release IS NULL)", name="named_while_current_or_released"),
    # Checked at the end of a statement, so that two masters can swap letters.
    sa.UniqueConstraint("name", "list_id", name="master_ids_name_once_per_list", deferrable=True),
    comment="Every master that there has been, with its name",
)

properties = sa.Table(
    "master_properties",
    metadata,
    _part_of("master_ids", "master_id", "The master", primary_key=True),
    commented("list_id", sa.BigInteger, "Its list"),
    commented("provisional", sa.Boolean, "Its too-hard group awaits review"),
    *_measured(PROPERTIES.values()),
    sa.CheckConstraint(_POSITION_CHECK, name="position_valid"),
    sa.Index("master_properties_zones", _ZONE, "list_id", "ra_deg", postgresql_include=["dec_deg"]),
    comment="The properties of the current masters",
)

reviews = sa.Table(
    "master_reviews",
    metadata,
    _key("review_id", "Numbers the group; a new one when its detections change"),
    _part_of("master_lists", "list_id", "Its list"),
    commented("digest", _BYTEWISE, "A hash of its detections' ObIs, positions and ellipses"),
    _moment("queued_at", "When it entered the queue"),
    sa.UniqueConstraint("digest", "list_id", name="master_reviews_once_per_group"),
    comment="The too-hard groups that need review now, or that have ever been decided",
)

decisions = sa.Table(
    "master_decisions",
    metadata,
    _key("decision_id", "The latest decision on a group holds"),
    _part_of("master_reviews", "review_id", "The group"),
    commented(
        "detections", ARRAY(sa.Text), "Its detections as obi:source_id at the time, from the smallest ellipse up"
    ),
    commented("masters", ARRAY(sa.Integer), "Each one's master, numbered from 1; 0 to link it as confused"),
    commented("decided_by", sa.Text, "Who decided"),
    commented("note", sa.Text, "Why", nullable=True),
    _moment("decided_at", "When"),
    sa.CheckConstraint("cardinality(masters) = cardinality(detections) AND 1 = ANY(masters)", name="complete"),
    sa.Index("master_decisions_by_review", "review_id"),
    comment="Every decision on a too-hard group",
)

links = sa.Table(
    "master_detection_links",
    metadata,
    commented("detection_id", sa.BigInteger, "The detection", primary_key=True),
    commented(
        "master_id",
        sa.BigInteger,
        "A current master",
        # Deferred, since a master's properties are replaced whole.
        sa.ForeignKey("master_properties.master_id", deferrable=True, initially="DEFERRED"),
        primary_key=True,
    ),
    commented("obi_id", sa.BigInteger, "The detection's ObI"),
    commented("link_class", sa.Text, "N new, U unambiguous, C confused or H too hard"),
    commented("merged", sa.Boolean, "The detection counts towards the master's properties"),
    commented(
        "review_id", sa.BigInteger, "Its unsettled group", sa.ForeignKey("master_reviews.review_id"), nullable=True
    ),
    sa.ForeignKeyConstraint(["detection_id", "obi_id"], [detections.c.detection_id, detections.c.obi_id]),
    sa.CheckConstraint("link_class IN ('N', 'U', 'C', 'H')", name="class_known"),
    sa.CheckConstraint("merged = (link_class <> 'C')", name="merged_unless_confused"),
    sa.Index("master_detection_links_merged_once", "detection_id", unique=True, postgresql_where=sa.text("merged")),
    sa.Index(
        "master_detection_links_one_per_obi", "master_id", "obi_id", unique=True, postgresql_where=sa.text("merged")
    ),
    sa.Index("master_detection_links_by_master", "master_id"),
    sa.Index("master_detection_links_by_review", "review_id", postgresql_where=sa.text("review_id IS NOT NULL")),
    comment="Which detections belong to which current masters",
)

events = sa.Table(
    "master_events",
    metadata,
    _key("event_id", "Rises in the order of commits, within a list"),
    _part_of("master_ids", "master_id", "The master"),
    commented("event", sa.Text, "created, changed, renamed, released or retired"),
    commented("action", sa.Text, "The command behind it: merge, withdraw, decide or release"),
    commented("obis", ARRAY(sa.Text), "The ObIs whose arrival, reprocessing or withdrawal caused it"),
    commented("name", sa.Text, "The master's name afterwards, or its last one"),
    commented("successors", ARRAY(sa.BigInteger), "The masters that took over detections of this one"),
    _moment("happened_at", "When"),
    sa.CheckConstraint("event IN ('created', 'changed', 'renamed', 'released', 'retired')", name="event_known"),
    sa.Index("master_events_by_master", "master_id"),
    comment="What has happened to each master. Rows are only ever added",
)
