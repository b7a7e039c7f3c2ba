"""Drivers that run an algorithm outside pymoo's synchronous loop."""
