"""Drills on simulated devices."""
