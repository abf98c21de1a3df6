"""What a visitor may ask of an upload's match, and how the texts of a form become its options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from xmatch_db.core.errors import LimitError, UsageError
from xmatch_db.core.names import object_name
from xmatch_db.core.notes import Notes
from xmatch_db.core.options import choice, refuse_unknown
from xmatch_db.core.options.crossmatch import CrossmatchOptions
from xmatch_db.core.options.sides import SideOptions, side_options
from xmatch_db.core.options.uploads import UploadLimits
from xmatch_db.core.wording import called_with, reworded
from xmatch_db.formats.readers.uploads import Upload
from xmatch_db.matching.methods.base import Method
from xmatch_db.queue.options import OF_A_SIDE, OF_THE_MATCH, allowed
from xmatch_db.results.browse import pairs
from xmatch_db.results.crossmatch.matched import method_for
from xmatch_db.store import registry
from xmatch_db.store.server import domain_errors
from xmatch_db.store.transaction import Transaction

_MAX_CATALOGS = 4
_PAIRS_PER_ROW = 20  # candidates, for each row that a result may have
_OF_A_CROSSMATCH = ("method", "join", "min_probability")
_OF_THE_FILE = [name for name in OF_A_SIDE if name != "skip_bad_rows"]  # a bad row is always kept, with no match
_OF_THE_MATCH = [name for name in OF_THE_MATCH if name not in ("left_options", "right_options", "index", "max_pairs")]
_SWITCHES = {each.name for each in fields(CrossmatchOptions) if not each.metadata["metavar"]}

KEYWORDS = ("catalog", "table", "report", *_OF_A_CROSSMATCH, *_OF_THE_MATCH, *_OF_THE_FILE)
"""The fields of the form. There is one file, so the options for reading it stand beside those of the match."""


@dataclass(frozen=True)
class Request:
    """A checked request to match an upload."""

    catalogs: list[str]
    wanted_table: str
    with_report: bool
    options: CrossmatchOptions
    sides: list[SideOptions]
    method: Method

    @classmethod
    def parse(cls, form: Mapping[str, Sequence[str]], limits: UploadLimits, notes: Notes) -> "Request":
        """Check the values of a form's fields. An empty one counts as not given."""
        refuse_unknown(form, KEYWORDS)
        lists = {name: values for name, each in form.items() if (values := list(dict.fromkeys(filter(None, each))))}
        catalogs, conditions = list(map(object_name, lists.pop("catalog", ()))), lists.pop("where", None)
        if not 1 <= len(catalogs) <= _MAX_CATALOGS:
            raise UsageError(f"Give `catalog`, the name of a catalogue to match with, from 1 to {_MAX_CATALOGS} times.")
        given: dict[str, Any] = {}
        for name, (value, *others) in lists.items():
            if others:
                raise UsageError(f"{name} is given twice. Give one value.")
            is_switch = name in (*_SWITCHES, "report")
            given[name] = choice(name, value, ("true", "false")) == "true" if is_switch else value
        wanted_table, with_report = given.pop("table", ""), given.pop("report", True)
        of_the_file = {name: given.pop(name) for name in _OF_THE_FILE if name in given}
        given = allowed(given | {"where": conditions, "left_options": of_the_file}, also=_OF_A_CROSSMATCH)
        sides = side_options(given.pop("left_options"), None, 1 + len(catalogs))
        options = CrossmatchOptions.parse(given | {"max_pairs": _PAIRS_PER_ROW * limits.max_match_rows})
        return cls(catalogs, wanted_table, with_report, options, sides, method_for(options, len(sides), notes))

    def check_catalogs(self, tx: Transaction, limits: UploadLimits) -> None:
        """Raise an error unless the catalogues exist, and are small enough if all their rows are asked for."""
        for catalog in (registry.get_catalog(tx, name) for name in self.catalogs):
            if self.options.join in ("right", "outer") and catalog.row_count > limits.max_match_rows:
                raise LimitError(
                    f"That join gives every row of {catalog.name}, which has more than this service's limit of "
                    f"{limits.max_match_rows:,}. Use `--join left` or `--join inner`."
                )


def read_at_once(upload: Upload, ra: str, dec: str, names: pairs.Names, notes: Notes) -> tuple[pairs.Held, list[str]]:
    """Read an upload that makes no job. Its warnings and errors are worded as a job's would be."""
    with called_with(KEYWORDS, in_python=True), domain_errors():
        return pairs.uploaded(upload, ra, dec, names, notes), list(map(reworded, notes.warnings))
