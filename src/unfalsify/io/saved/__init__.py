"""Results and their problems as versioned JSON."""
