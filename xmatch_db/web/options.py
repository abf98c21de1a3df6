"""The options of the service."""

from dataclasses import dataclass

from xmatch_db.core.options import Options, Values, number, option


@dataclass
class Address(Options):
    """Where the service listens, and the host names that it answers to."""

    host: str = option("127.0.0.1", "HOST", "The address to listen on. 0.0.0.0 opens the service to the network.")
    port: int = option(8000, "N", "The port, or 0 for any free one.")
    allow_host: Values | None = option(  # noqa: RUF009
        None, "NAME,...", "Host names to answer to, such as a proxy's. On loopback the default is localhost alone."
    )

    def __post_init__(self) -> None:
        self.port = number("--port", self.port, int, high=65535, closed=True)


@dataclass
class Limits(Options):
    """The most that a request may ask for, and the size of the connection pool."""

    max_radius: float = option(3600.0, "ARCSEC", "The widest cone.", number=float)
    max_rows: int = option(20_000, "N", "The most rows in one answer.", number=int)
    max_body: int = option(1_000_000, "BYTES", "The largest request body.", number=int)
    timeout: float = option(10.0, "SECONDS", "The longest that a statement may run or a request wait.", number=float)
    connections: int = option(8, "N", "Sessions kept open to the database.", number=int)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.timeout = number("--timeout", self.timeout, low=0.001, high=86_400, closed=True)
