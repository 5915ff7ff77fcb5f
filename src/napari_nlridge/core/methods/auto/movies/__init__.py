"""Reaching far in time: what stays still is measured on all frames, and what changes on few.

`steady` estimates a window of frames as one image and a few changes, in the specimen's own
coordinates. Where that does poorly, because things move or blink, the patch filters take over.
The planes of a finely sampled stack are treated as frames too.
"""
