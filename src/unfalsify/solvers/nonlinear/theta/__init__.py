"""Parameters: fixed, or chosen for the least pessimistic set."""
