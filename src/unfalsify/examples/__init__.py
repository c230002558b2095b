"""Ready-made problems to try the library on."""

from .pendulum import cart_pendulum
from .tanks import two_tanks
from .unknown_length import nonlinear_pendulum

__all__ = ["cart_pendulum", "nonlinear_pendulum", "two_tanks"]
