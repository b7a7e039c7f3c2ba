"""The pymoo face: the algorithms and their options, terminations, display and result."""
