"""Files of per-observation detections, for master lists. Each detection belongs to an ObI: an observation interval.

`files.read_detections` is the way in. It takes positions and errors from `interpretation`, each row's ObI and id from
`keys`, and the optional columns from `measures`. `options` declares what a user can say about the files.
"""
