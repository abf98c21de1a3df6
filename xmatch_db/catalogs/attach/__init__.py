"""An archive's existing table as a catalogue, in place."""

from xmatch_db.catalogs.attach.registering import attach, current_revision, refreshed, require_index, with_index
from xmatch_db.catalogs.attach.tile_scans import note_scans

__all__ = ["attach", "current_revision", "note_scans", "refreshed", "require_index", "with_index"]
