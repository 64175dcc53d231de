"""From a predictive distribution to weights: limits, the grid and the choice."""
