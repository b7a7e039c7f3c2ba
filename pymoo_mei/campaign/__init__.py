"""One run's state: what was asked for and measured, what follows from it, and what goes out next."""
