"""The recording of every cycle, its queries, and replay."""
