"""Makes the data (A, Y, X) of a trial: synthetic, from video, or from users' files.

kinds.py lists the module of each `kind`. The fields of its class are the keys under `problem:`.
"""
