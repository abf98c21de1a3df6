"""The steps that every method shares: choose the sources, plan tiles, find and score pairs, and read them back."""
