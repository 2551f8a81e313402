"""The errors that send a file to another reader."""


class OtherReaderError(ValueError):
    """The file is a publisher's, and ``read_<reader>`` understands it."""

    def __init__(self, finding: str, reader: str) -> None:
        super().__init__(finding, reader)
        self.reader = reader

    def __str__(self) -> str:
        return f"{self.args[0]}; use read_{self.reader}."


class LongLayoutError(ValueError):
    """The file has a row for each date and series; ``columns`` are the likely three."""

    def __init__(self, columns: dict[str, str | list[str]]) -> None:
        super().__init__(columns)
        self.columns = columns

    def __str__(self) -> str:
        arguments = ", ".join(f"{key}={name!r}" for key, name in self.columns.items())
        call = f"panel_from_long(source, {arguments})"
        return f"The file has a row for each date and series; use {call}."
