"""Local polynomial weights, covariate adjustment, variances and bandwidths, for every estimand."""
