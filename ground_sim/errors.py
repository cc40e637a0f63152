"""Failures that are not the input's fault, and that need no traceback to explain them."""


class RunError(RuntimeError):
    """A process, a tool or the link failed. The message says which, and how."""
