"""Fits that are made from a fit: refits, some of its groups or outcomes, and sums of them."""
