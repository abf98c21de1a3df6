"""What the text of a remote source means. Nothing here uses the network."""

import base64
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from xmatch_db.core import network
from xmatch_db.core.errors import NotFoundError, UsageError
from xmatch_db.core.names import object_name
from xmatch_db.core.summaries import printable

VIZIER_URL = "https://tapvizier.cds.unistra.fr/TAPVizieR/tap"
# For each protocol: the class in the module of its name, and the schemes of its URLs.
PROTOCOLS = {"tap": ("Tap", ("http", "https")), "hats": ("Hats", ("http", "https", "s3"))}
_FORMS = "archive:NAME, vizier:TABLE, tap:URL#TABLE or hats:URL"
_MOST_QUOTED_CHARACTERS = 300


@dataclass(frozen=True)
class Address:
    """Where a remote table is, and what is known of it beforehand."""

    label: str  # as the user wrote it, less any credentials: what is shown and stored
    name: str  # for its catalogue
    protocol: str
    url: str
    table: str = ""
    credentials: tuple[str, str] | None = field(default=None, repr=False)
    # The rest is as in archives.toml.
    columns: Sequence[str] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    ask_by: str = "uploads"
    where: str = ""

    @property
    def authorization(self) -> str | None:
        """The HTTP header that sends the credentials, if there are any."""
        return self.credentials and "Basic " + base64.b64encode(":".join(self.credentials).encode()).decode()

    def quoted(self, text: object) -> str:
        """What a server or a library said, made fit for a message: short, on one line, and without the credentials."""
        said = str(text)
        # With no password, the user's name is a token.
        for secret in (self.authorization, self.credentials[1] or self.credentials[0]) if self.credentials else ():
            said = said.replace(secret.removeprefix("Basic "), "***") if secret else said
        return printable(repr(" ".join(said.split())[:_MOST_QUOTED_CHARACTERS]))


@cache
def archives() -> dict[str, dict[str, Any]]:
    """The entries of archives.toml, by name."""
    return tomllib.loads(Path(__file__).with_name("archives.toml").read_text("utf-8"))


def parse(source: Any) -> Address:
    """The address of a remote source, such as `archive:gaia_dr3`."""
    label = network.without_secrets(str(source))
    if not network.has_prefix(source):
        raise UsageError(f"{label!r} is no remote source. Write {_FORMS}; `ingest` loads a file.")
    prefix, _, rest = source.partition(":")
    if prefix == "archive":
        if not (entry := archives().get(rest.lower())):
            raise NotFoundError(f"There is no {label}. Choose from: {', '.join(archives())}.")
        known = {key: value for key, value in entry.items() if key not in ("title", "source")}
        return replace(parse(entry["source"]), label=source.lower(), name=rest.lower(), **known)
    if prefix == "vizier":
        if not re.fullmatch(r"[\w.+-]+(/[\w.+-]+)+", rest):
            raise UsageError(f"{label!r} names no table of VizieR. Write one such as vizier:II/246/out.")
        return Address(source, object_name(rest), "tap", VIZIER_URL, f'"{rest}"')
    return _from_url(label, prefix, rest)


def _from_url(label: str, protocol: str, text: str) -> Address:
    schemes = PROTOCOLS[protocol][1]
    try:
        url = urlsplit(text)
        is_sound = url.scheme in schemes and url.hostname and url.port != 0
    except ValueError:
        is_sound = False
    if not is_sound or "@" in url.path + url.query + url.fragment:
        raise UsageError(
            f"{label!r} needs a URL that starts with {' or '.join(f'{each}://' for each in schemes)}. In a password or "
            "a path, write @ as %40, / as %2F, ? as %3F and # as %23."
        )
    if "?" in text:
        raise UsageError(f"The URL of {label!r} has a query. Give the address without the ? and what follows it.")
    if bool(url.fragment) != (protocol == "tap"):
        raise UsageError(f"Write {label!r} as {'tap:URL#TABLE' if protocol == 'tap' else 'hats:URL, with no #'}.")
    if "@" in url.netloc and url.scheme == "s3":
        raise UsageError(f"{label!r} is read anonymously, so it takes no credentials. Leave them out.")
    credentials = (unquote(url.username or ""), unquote(url.password or "")) if "@" in url.netloc else None
    plain = f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path.rstrip('/')}"
    last = url.fragment.rpartition(".")[2] or plain.removesuffix("/hats").rpartition("/")[2]
    label = f"{protocol}:{plain}" + (f"#{url.fragment}" if url.fragment else "")
    return Address(label, object_name(last), protocol, plain, url.fragment, credentials)
