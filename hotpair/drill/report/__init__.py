"""A run's results, as files and as a page."""
