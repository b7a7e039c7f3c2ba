"""One HTML page of a study's results, which needs no network and runs no script."""
