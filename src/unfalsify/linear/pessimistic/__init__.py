"""The least set that holds every permissible trajectory: local reduction and its separators."""
