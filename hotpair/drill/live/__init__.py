"""Drills on an installed pair."""
