"""Orders, and the track record of holding the weights."""
