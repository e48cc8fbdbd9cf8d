"""Manipulation tests: whether the running variable's density jumps at the cutoff.

A smooth running variable gets the local polynomial test of Cattaneo, Jansson and Ma (2020). One
that is coarse, heaped or aggregated to cells gets our own Poisson regression of its counts.
"""
