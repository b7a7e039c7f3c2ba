"""The study file, tables as people save them, and the external command. A study gives a pymoo problem."""
