"""For programs that copy examples/frames.py of 1.1.0 or 1.2.0, which takes `Array` from here."""

from mmvbench.numerics.linalg import Array as Array
