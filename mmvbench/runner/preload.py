"""The fork server imports this, so that each worker starts with the slow parts already done."""

from mmvbench.runner.conditions import loading_libraries

with loading_libraries():
    import loky  # noqa: F401

    from mmvbench.runner import provenance
    from mmvbench.runner.workers import worker  # noqa: F401

provenance.core_digest()
provenance.library_versions()
