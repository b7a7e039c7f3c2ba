"""All that a run says: the verdict, the design to take, predictions, advice and doubts."""
