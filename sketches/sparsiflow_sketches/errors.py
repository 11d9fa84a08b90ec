"""The root of every error that sparsiflow raises on purpose, and the errors of the sketches."""


class SparsiflowError(Exception):
    """Its message is one line that names the cause and, where there is one, the way out."""


class SettingsError(SparsiflowError, ValueError):
    """A setting or an argument is unknown, missing or out of range."""


class InvalidUpdateError(SparsiflowError, ValueError):
    """An update was refused, and nothing of its batch was applied."""

    def __init__(self, cause: str, index: int | None = None) -> None:
        super().__init__(cause)
        self.index = index
        """The position of the update in its batch, if one update is to blame."""


class MismatchError(SparsiflowError, ValueError):
    """Two sketches, or a sketch and its settings, do not belong together."""


class CorruptDataError(SparsiflowError, ValueError):
    """Stored bytes are torn, altered or not ours."""


class VersionError(SparsiflowError, ValueError):
    """Stored bytes are whole, but come from a later release."""


class TooLargeError(SparsiflowError):
    """The work would pass a limit on size or memory, and was not started."""
