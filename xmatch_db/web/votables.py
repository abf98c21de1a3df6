"""Errors as VOTables, which is how the clients of the VO's protocols look for them."""

import re
from xml.sax.saxutils import escape, quoteattr

from fastapi import Response

MEDIA_TYPE = "text/xml"


def error_response(message: str, status: int) -> Response:
    """Report an error in the places that Simple Cone Search, DALI and the CDS XMatch protocol each name."""
    message = re.sub(r"[^\x20-\ud7ff\ue000-\ufffd]", "?", message)
    document = (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">\n'
        f'<INFO ID="Error" name="Error" value={quoteattr(message)}/>\n'
        '<RESOURCE type="results">\n'
        f'<INFO ID="QUERY_STATUS" name="QUERY_STATUS" value="ERROR">{escape(message)}</INFO>\n'
        "</RESOURCE>\n</VOTABLE>\n"
    )
    return Response(document, status, media_type=MEDIA_TYPE)
