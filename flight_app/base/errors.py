"""The one error that blames the input and not the software."""


class InputError(ValueError):
    """Bad input. The message is one line that names the cause."""
