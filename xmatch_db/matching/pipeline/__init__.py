"""The pipeline that every method shares: plan tiles, fetch candidates, score, settle what is global, publish."""
