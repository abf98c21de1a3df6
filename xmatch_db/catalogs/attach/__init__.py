"""An archive's existing table as a catalogue, in place."""

from xmatch_db.catalogs.attach.refreshing import current_revision, refresh, refreshed
from xmatch_db.catalogs.attach.registering import attach, require_index, with_index
from xmatch_db.catalogs.attach.trust import Trust

__all__ = ["Trust", "attach", "current_revision", "refresh", "refreshed", "require_index", "with_index"]
