"""From a table's rows to results."""
