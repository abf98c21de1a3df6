"""The rules of the Chandra Source Catalog's merge pipeline. Step numbers are those of its design document.

A *detection* is a source as seen in one observation interval, or *ObI*. A *master* is the source that detections are
merged into. Each detection has a class: N (new), U (unambiguous), C (confused), or H (too hard) if it is in a connected
group whose detections do not all overlap each other.
"""
