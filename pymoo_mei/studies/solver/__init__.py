"""Evaluating a design by an external program, in a folder of its own."""
