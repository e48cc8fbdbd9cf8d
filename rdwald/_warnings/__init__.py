"""When to warn, and what to say. Nothing here changes an estimate.

``gathering`` asks the other modules about a fit, and ``giving`` hands their answers to Python.
A warning about how a column was read is made in ``_inputs``, where the column is at hand.
"""
