"""The report on a run: from plain data to a verdict, figures and HTML."""
