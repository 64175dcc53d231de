"""Market data: its sources, its months and its universe."""
