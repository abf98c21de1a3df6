"""The mathematics of matching, as functions from arrays to arrays. Nothing in this package does I/O."""
