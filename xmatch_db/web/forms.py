"""The parameters and files of a request that starts a match."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from fastapi import Request
from starlette.datastructures import UploadFile

from xmatch_db.core.errors import UsageError
from xmatch_db.core.options.uploads import UploadLimits
from xmatch_db.formats.readers.uploads import Upload, tidy_name

_MAX_FILES, _MAX_FIELDS, _MAX_FIELD_BYTES = 2, 100, 100_000


@dataclass
class Form:
    """What a request gave in its URL and its body, by names in lower case."""

    texts: dict[str, list[str]] = field(default_factory=dict)
    files: dict[str, UploadFile] = field(default_factory=dict)

    def get(self, name: str) -> str | None:
        """The one value of a parameter, or None if it was not given."""
        values = set(self.texts.get(name.lower(), ()))
        if len(values) > 1:
            raise UsageError(f"{name} is given twice. Give one value.")
        return values.pop() if values else None

    def required(self, name: str, what: str) -> str:
        """The value of a parameter that may be neither missing nor empty. `what` describes it for the error."""
        if value := self.get(name):
            return value
        raise UsageError(f"The request lacks {name}. Give {what}.")

    def upload(self, name: str, limits: UploadLimits) -> Upload:
        """Read one of the files into memory."""
        sent = self.files[name]
        return Upload(tidy_name(sent.filename), sent.file.read(), limits.max_match_rows, limits.max_bytes)


@asynccontextmanager
async def form_of(request: Request) -> AsyncIterator[Form]:
    """Read a request's query and any form in its body, whose size the guard has limited.

    Large files wait on disk until they are asked for, and go when the block ends.
    """
    found = Form()
    async with request.form(max_files=_MAX_FILES, max_fields=_MAX_FIELDS, max_part_size=_MAX_FIELD_BYTES) as body:
        for key, value in (*request.query_params.multi_items(), *body.multi_items()):
            name = key.lower()
            if not isinstance(value, UploadFile):
                if "\0" in key + value:
                    raise UsageError("The request holds a NUL character, which no name or id can.")
                found.texts.setdefault(name, []).append(value.strip())
            elif found.files.setdefault(name, value) is not value:
                raise UsageError(f"{key!r} is given twice. Send one file.")
        yield found
