"""The ``longcart`` command."""
