"""`districtsim event`."""


def event() -> None:
    """Not built yet."""
    raise NotImplementedError
