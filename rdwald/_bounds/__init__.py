"""Bounds on the effect under sorting around the cutoff, and Lee bounds under attrition."""
