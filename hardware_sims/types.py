"""The error of the simulated rig."""


class PhantomError(ValueError):
    """The phantom cannot be simulated as described."""
