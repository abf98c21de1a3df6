"""Simulated skies, which need no database."""

from typing import Any

from xmatch_db.api.session import PathLike
from xmatch_db.core.options.simulation import SkyOptions
from xmatch_db.store.server import domain_errors


def simulate(
    output: PathLike | None = None, *, format: str = "fits", replace: bool = False, **options: Any
) -> dict[str, Any]:
    """Two seeded catalogues and their true pairs, under the keys `left`, `right` and `truth`.

    They are astropy Tables or, if `output` names a folder, the paths of files written there.
    The options are those of `xmatch-db simulate`.
    """
    from xmatch_db.catalogs import simulate as job

    sky = SkyOptions.parse(options)
    with domain_errors():
        return job.as_tables(sky) if output is None else job.as_files(sky, output, format, replace=replace)
