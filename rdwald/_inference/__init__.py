"""Bands and tests. They see estimates and covariances, and know nothing of the design."""
