"""Having the workers score a planned match's tiles."""

from contextlib import closing
from itertools import cycle

from xmatch_db.matching.job import Job
from xmatch_db.matching.pipeline.plan import too_many_pairs
from xmatch_db.matching.pipeline.reading import State
from xmatch_db.matching.pipeline.tiles import TileTask
from xmatch_db.matching.pipeline.workers import Workers
from xmatch_db.store import run_tiles


def score(job: Job, state: State, workers: Workers) -> tuple[list[str], list[str]]:
    """Score the tiles that no earlier attempt finished. Returns the keys of all the real and all the shifted tiles."""
    notes, session = job.method.notes, workers.session
    real = [
        TileTask(workers.conninfo, source, job.run.run_id, job.plan.searches, job.scorer, tile, state.storage)
        for tile, source in zip(job.plan.tiles, cycle(state.sources or [None]))
    ]
    shifted = job.false_rate.tasks(real) if job.false_rate else []
    total, finished = len(real) + len(shifted), run_tiles.finished(session, job.run.run_id)
    waiting = [task for task in (*real, *shifted) if task.key not in finished]
    done = total - len(waiting)
    pairs = sum(finished[task.key].fetched_pairs for task in (*real, *shifted) if task.key in finished)
    if job.method.options.resume:
        notes.note(f"Resumed with {done:,} of {total:,} tiles finished.")
    notes.progress("Matching tiles", done, total)
    workers.start(total)
    with closing(workers.score(waiting, state)) as results:
        for fetched in results:
            done, pairs = done + 1, pairs + fetched
            notes.progress("Matching tiles", done, total)
            if pairs > job.plan.max_pairs:
                raise too_many_pairs(pairs * total / done, job.plan.max_pairs)
    return [task.key for task in real], [task.key for task in shifted]
