"""Covariates as outcomes: their windows, the notes of their tables, and the compliers' means."""
