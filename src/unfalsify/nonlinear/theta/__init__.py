"""The choice of theta for the least pessimistic set."""
