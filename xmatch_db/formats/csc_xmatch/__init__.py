"""The files of the CSC cross-match program, as "the memo" (Rots 2025, §11) defines them.

`files` reads the input files from disk, `inputs` parses their text, and `outputs` writes the result files.
"""
