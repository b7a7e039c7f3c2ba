"""What a run has learnt, beyond its results: the verdict, predictions, concessions and importance."""
