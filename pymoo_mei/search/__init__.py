"""The design space, and the search in it for the best design or batch."""
