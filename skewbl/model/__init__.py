"""Distributions, estimators and posteriors: pure functions, no I/O."""
