"""Counterpart probabilities that mean what they say."""

from xmatch_db.matching.methods.counterpart.method import Counterpart

__all__ = ["Counterpart"]
