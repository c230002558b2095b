"""What the matrices alone decide: inferable steps, their diagnosis, and the coordinates to solve in."""
