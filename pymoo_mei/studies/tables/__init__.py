"""CSV, TSV and xlsx files as people save them. Nothing here writes to a file that it reads."""
