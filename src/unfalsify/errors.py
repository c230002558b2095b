"""The exception that bad input raises."""


class InputError(ValueError):
    """An argument cannot be used. The message names it, what was expected and what came."""
