"""What can be done with a study, with a module for each command."""
