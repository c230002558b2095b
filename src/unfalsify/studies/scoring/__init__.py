"""The windows of a log: their scores, the shape that is scaled, and signs that they are not independent."""
