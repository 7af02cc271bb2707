"""What is raised when the user's input, not odnow, is at fault."""


class InputError(ValueError):
    """Bad input. The message names the place and the remedy."""
