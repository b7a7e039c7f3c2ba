"""Reading the study file, with a module for each part of it."""
