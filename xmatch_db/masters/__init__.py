"""Master lists: merging, withdrawing, releasing and reviewing."""

from xmatch_db.masters.lists import describe_list, drop_list, list_tables

__all__ = ["describe_list", "drop_list", "list_tables"]
