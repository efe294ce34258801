"""The fork server imports this, so that each worker starts with the slow parts already done."""

import loky  # noqa: F401

from mmvbench.runner import conditions, provenance, worker  # noqa: F401

provenance.core_digest()
provenance.library_versions()
conditions.freeze_the_libraries()
