"""The files that `pymoo-mei init` copies."""
