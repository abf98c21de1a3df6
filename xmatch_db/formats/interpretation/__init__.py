"""From a file's own columns to a catalogue's canonical ones."""

from xmatch_db.formats.interpretation.header import Header
from xmatch_db.formats.interpretation.plan import Converted, Reading, plan_reading
from xmatch_db.formats.interpretation.values import Numbers, to_numbers, to_text

__all__ = ["Converted", "Header", "Numbers", "Reading", "plan_reading", "to_numbers", "to_text"]
