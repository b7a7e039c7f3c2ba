"""What earlier runs of a study left on disk."""
