"""Fast Radon transforms as PyLops linear operators with exact adjoints."""

__version__ = "0.1.0"
