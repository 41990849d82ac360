"""The error that a user can fix, and the warning that they should read."""


class InputError(Exception):
    """A problem in the user's files or flags. It is shown as a message, never as a traceback."""

    def __init__(self, file: str, cause: str, fix: str) -> None:
        super().__init__(file, cause, fix)
        self.file = file
        self.cause = cause
        self.fix = fix

    def __str__(self) -> str:
        return f"{self.file}: {self.cause.rstrip('.')}. {self.fix}"


class DataWarning(UserWarning):
    """Data was set aside or assumed, or a check did not pass. The Python API warns where a run prints a line."""
