"""The answers for a record that is still being logged."""
