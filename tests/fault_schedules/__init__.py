"""Seeded schedules of overlapping faults, on the real code in virtual time."""
