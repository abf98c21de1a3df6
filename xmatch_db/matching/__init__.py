"""Making runs: the pipeline that every match shares, and the methods that plug into it."""
