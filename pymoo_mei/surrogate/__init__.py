"""Gaussian processes: kernel, fit and posterior.

Notation, here and in the layers above: n observations, d model inputs in the unit cube, m objectives,
k outputs (the objectives, then the constraints), c candidates, h held designs whose results are not known.
The k processes are independent, but share their inputs and are computed as one stack.
"""
