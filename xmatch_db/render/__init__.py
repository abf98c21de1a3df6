"""Figures and HTML: a run's report, and summaries for notebooks. `results/report` gathers the data for them."""
