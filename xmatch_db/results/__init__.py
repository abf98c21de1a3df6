"""Reading what the database holds: summaries, explanations, exports, reports and users' own SQL."""
