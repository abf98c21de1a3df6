"""How the positions of true pairs differ: their offset, and the real size of their errors."""
