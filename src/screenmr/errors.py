"""The error that users see as a message, without a traceback."""


class InputError(ValueError):
    """Something the user can mend. The message names the file, the place and the remedy."""

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))
        self.problems = list(problems)


def describe(error: InputError | OSError) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"Error: {error.filename}: {error.strerror}. Mend that and run the same command again."
    return f"Error: {error}"
