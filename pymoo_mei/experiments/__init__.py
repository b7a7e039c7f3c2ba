"""Repeated runs of any pymoo algorithms, and the paper's experiments."""
