"""One run's state: variables, ledger, journal and planner, behind one `Campaign`."""
