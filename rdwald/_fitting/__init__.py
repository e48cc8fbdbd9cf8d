"""The steps from a data set and options to a fit, and the fit's storage."""
