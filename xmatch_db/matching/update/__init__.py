"""`update`: bring a run up to date with its catalogues, and redo as little of the sky as is safe.

`changed_sky` finds the cells that the logged changes can reach. `rivals` scores those through `patches`, and `in_part`
writes the rows. Where that cannot be done, the whole sky goes through the pipeline of a match.
"""

from xmatch_db.matching.update.run import Updated, update

__all__ = ["Updated", "update"]
