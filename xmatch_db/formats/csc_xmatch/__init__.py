"""The files of the CSC cross-match program (Rots 2025, §11)."""
