"""The fork server imports this, so that each worker starts with the slow parts already done."""

import gc

import loky  # noqa: F401

from mmvbench.runner import provenance, worker  # noqa: F401

provenance.core_digest()
provenance.library_versions()
gc.freeze()  # a worker's collector would visit, and so copy, every object that it inherits
