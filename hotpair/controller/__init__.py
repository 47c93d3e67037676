"""One side of the pair: the cycle, authority, the peer link, retained state."""
