"""The design space: its box, rules and pool, and how designs are drawn from it and told apart."""
