"""The errors that slaq raises."""


class ModelError(ValueError):
    """Bad input. The message names the field, the value and the mend."""


class UnstableError(ModelError):
    """A question with no steady-state answer. The message names the class and the load."""

    cause = ""  # For an overloaded node of a network: the message without its advice.


class StarvedError(UnstableError):
    """The class gets no service at all in the long run."""
