"""The error that sends a file to its own reader."""


class OtherReaderError(ValueError):
    """The file is a publisher's, and ``read_<reader>`` understands it."""

    def __init__(self, finding: str, reader: str) -> None:
        super().__init__(finding, reader)
        self.reader = reader

    def __str__(self) -> str:
        return f"{self.args[0]}; use read_{self.reader}."
