"""Ready-made problems to try the library on."""

from .pendulum import cart_pendulum

__all__ = ["cart_pendulum"]
