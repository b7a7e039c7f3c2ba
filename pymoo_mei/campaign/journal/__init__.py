"""A run's events on disk."""
