"""Sets with a promise about new data, from the scores of the windows of a log."""
