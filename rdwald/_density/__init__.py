"""Whether the running variable's density jumps at the cutoff, for the fit's warning and the check.

A smooth running variable gets the local polynomial test of Cattaneo, Jansson and Ma (2020). One
that is coarse, heaped or given as cells gets a Poisson regression of its counts.
"""
