"""Start the studio."""


def studio(
    model: str | None = None,
    *,
    port: int | None = None,
    browser: bool = True,
    lang: str | None = None,
) -> None:
    """Serve the web app on this computer until Ctrl-C."""
