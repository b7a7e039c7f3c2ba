"""Studies: a file of keys, with a solver to run or a table of results."""
