"""What a file's columns mean: from its own columns to a catalogue's canonical ones, such as `ra_deg`.

`plan.plan_reading` is the way in. `header` finds columns by name, `recognition` picks the survey among `presets`
(the files in `surveys/`, in the terms of `conventions`), and `position_choice` picks among `position_columns`. Those
choices make the `Context`, with the `precedent` that a catalogue's files share. From it, `positions`, `ids`, `epochs`,
`motions`, `shapes` (with `shape_columns` and `described_errors`) and `labels` each plan a `Step`, which converts a
batch held in `cells.Cells`. Last, `suspicions` warns of unlikely positions and `frames` converts them to the ICRS.
`other_columns` names the columns that no step uses up, and `as_given` describes the file's own.
"""

from xmatch_db.formats.interpretation.header import Header
from xmatch_db.formats.interpretation.plan import Converted, Reading, plan_reading
from xmatch_db.formats.interpretation.values import Numbers, to_numbers, to_text

__all__ = ["Converted", "Header", "Numbers", "Reading", "plan_reading", "to_numbers", "to_text"]
