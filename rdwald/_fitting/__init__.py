"""The steps from a data set and options to a fit, and the tests and refits of one."""
