"""The pymoo face: the algorithms, their bookkeeping, termination, display and result."""
