"""One side of the pair: the program, the cycle, authority, the peer link, retained state."""
