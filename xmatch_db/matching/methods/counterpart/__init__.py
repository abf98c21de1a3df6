"""`--method counterpart`: calibrated probabilities, for two catalogues or more. `method.py` is the place to start."""
