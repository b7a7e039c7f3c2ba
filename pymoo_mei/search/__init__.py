"""Choosing designs: the acquisition, its maximiser, batches and one whole iteration."""
