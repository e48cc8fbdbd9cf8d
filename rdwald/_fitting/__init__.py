"""The steps from a data set and a request to a fit, and the tests of one."""
