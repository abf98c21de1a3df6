"""`make bench`: runs the parts named, or all, and writes each one's figures between its markers in the docs."""

import compileall
import re
import shutil
import sys
from functools import partial

from tests.benchmarks import calibration, false_rate, merge, one_process, service, speed, update, visits, whole_job
from tests.benchmarks.contest import BIN
from tests.servers import ROOT

PARTS = {
    "standard": whole_job.standard,
    "wide": whole_job.wide,
    "csv": whole_job.csv,
    "parquet": whole_job.parquet,
    "all-sky": whole_job.all_sky,
    "deep-field": whole_job.deep_field,
    "small-list": whole_job.small_list,
    "methods": speed.methods,
    "skies": speed.other_skies,
    "indexes": speed.indexes,
    "stages": speed.stages,
    "update": update.main,
    "merge": merge.main,
    "visits": visits.main,
    "service": service.main,
    "calibration": partial(calibration.main, BIN / "nway.py"),
    "errors": partial(calibration.flawed, BIN / "nway.py"),
    "false-rate": false_rate.main,
    "one-process": one_process.main,
    "scaling": whole_job.scaling,
    "scaling-methods": speed.scaling,
}


def write(part, figures):
    between = re.compile(rf"(?<=<!-- bench: {part} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    (page,) = [
        path for path in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")) if between.search(path.read_text())
    ]
    page.write_text(between.sub(lambda _: f"{figures}\n", page.read_text(), count=1))


def main(parts):
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(PARTS)}.")
    if not shutil.which("stilts"):
        sys.exit("STILTS is not on the PATH. On Debian: apt-get install stilts.")
    compileall.compile_dir(ROOT / "xmatch_db", quiet=1)  # as pip does for an installed package
    for part in parts or PARTS:
        print(f"{part}:", file=sys.stderr)
        found = PARTS[part]() or {}  # a part may be skipped, or have figures for several places
        for place, figures in (found if isinstance(found, dict) else {part: found}).items():
            print(f"\n{figures}\n", flush=True)
            write(place, figures)


main(sys.argv[1:])
