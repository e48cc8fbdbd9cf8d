"""Each estimand maps one group's window to estimates and their influence. NumPy only."""
