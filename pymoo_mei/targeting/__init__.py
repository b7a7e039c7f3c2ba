"""Where to aim: simulated fronts, the Ideal and Nadir, the line and the strategies."""
