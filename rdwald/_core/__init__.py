"""The local-Wald core: weights, influence and bandwidths. It knows NumPy and SciPy only."""
