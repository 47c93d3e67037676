"""`hotpair demo`."""
