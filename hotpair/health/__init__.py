"""How a side is doing: its collision count, journal, log, counters and systemd's view."""
