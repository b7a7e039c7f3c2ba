"""What the user asked for, with no state: variables, outputs, goals and the limits on their number."""
