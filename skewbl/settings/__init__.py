"""The settings of a portfolio."""
