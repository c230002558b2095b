"""The drivers of single solves."""
