"""A TAP service over SQLite. It is honest until a test sets its `trap`."""

import email.parser
import email.policy
import math
import re
import sqlite3
from dataclasses import dataclass, field
from urllib.parse import parse_qsl
from xml.etree import ElementTree
from xml.sax.saxutils import escape, quoteattr

from tests.remote.servers import Mock, Reply

_NAME = r'(t\.(?:\w+|"(?:[^"]|"")+"))'
_CIRCLE = r"([^,]+), ([^,]+), ([^,)]+)"
_CONE = rf"1 = CONTAINS\(POINT\('ICRS', {_NAME}, {_NAME}\), CIRCLE\('ICRS', {_CIRCLE}\)\)"
_Q3C = rf"'t' = q3c_radial_query\({_NAME}, {_NAME}, {_CIRCLE}\)"
_IN_SQLITE = r"(\2 BETWEEN \4 - \5 AND \4 + \5 AND apart(\1, \2, \3, \4) <= \5)"
_DATATYPES = {"i": "long", "f": "double", "U": "char"}
_JOB = """<?xml version="1.0"?>
<uws:job xmlns:uws="http://www.ivoa.net/xml/UWS/v1.0" xmlns:xlink="http://www.w3.org/1999/xlink" version="1.1">
<uws:jobId>{number}</uws:jobId><uws:phase>{phase}</uws:phase>
<uws:results><uws:result id="result" xlink:href="{url}/results/result"/></uws:results>
<uws:errorSummary type="fatal" hasDetail="false"><uws:message>The disk is full</uws:message></uws:errorSummary>
</uws:job>"""


def _apart_deg(ra1, dec1, ra2, dec2):
    ra1, dec1, ra2, dec2 = map(math.radians, (ra1, dec1, ra2, dec2))
    haversine = math.sin((dec2 - dec1) / 2) ** 2 + math.cos(dec1) * math.cos(dec2) * math.sin((ra2 - ra1) / 2) ** 2
    return math.degrees(2 * math.asin(math.sqrt(min(haversine, 1))))


def _quoted(name):
    return '"' + name.replace('"', '""') + '"'


def error(message, status=400):
    info = f'<INFO name="QUERY_STATUS" value="ERROR">{escape(message)}</INFO>'
    return Reply(f'<VOTABLE><RESOURCE type="results">{info}</RESOURCE></VOTABLE>'.encode(), status)


@dataclass
class Query:
    """A query and its true answer, which a trap may change."""

    adql: str
    parameters: dict
    is_async: bool
    fields: list = field(default_factory=list)
    rows: list = field(default_factory=list)
    last_status: str = ""  # follows the table

    @property
    def kind(self):
        return "count" if "COUNT(*)" in self.adql else "rows" if " AS t" in self.adql else "sample"

    @property
    def has_upload(self):
        return "TAP_UPLOAD" in self.adql

    def reply(self, **more):
        cells = ("".join(f"<TD>{'' if v is None else escape(str(v))}</TD>" for v in row) for row in self.rows)
        data = "".join(f"<TR>{each}</TR>" for each in cells)
        last = f'<INFO name="QUERY_STATUS" value="{self.last_status}">It broke</INFO>' * bool(self.last_status)
        table = f"<TABLE>{''.join(self.fields)}<DATA><TABLEDATA>{data}</TABLEDATA></DATA></TABLE>"
        resource = f'<RESOURCE type="results"><INFO name="QUERY_STATUS" value="OK"/>{table}{last}</RESOURCE>'
        return Reply(f"<VOTABLE>{resource}</VOTABLE>".encode(), **more)


class MockTap(Mock):
    """Serves an astropy table. `trap` sees each `Query`, and may change it or return a `Reply` of its own."""

    def __init__(self, table, name="sky.stars"):
        super().__init__()
        self.name, self.queries, self.trap = name, [], lambda query: None
        self.jobs, self.jobs_made, self.job_phase = {}, 0, "COMPLETED"
        self._sql = sqlite3.connect(":memory:", check_same_thread=False)
        self._sql.create_function("apart", 4, _apart_deg, deterministic=True)
        self._sql.executescript(
            f"""
            ATTACH ':memory:' AS TAP_UPLOAD; CREATE TABLE TAP_UPLOAD.xm_cones (xm_cone, xm_ra, xm_dec, xm_radius);
            CREATE TABLE stars ({", ".join(map(_quoted, table.colnames))});
            """
        )
        rows = zip(*(column.tolist() for column in table.itercols()), strict=True)
        self._sql.executemany(f"INSERT INTO stars VALUES ({', '.join('?' * len(table.colnames))})", rows)
        if "dec" in table.colnames:
            self._sql.execute("CREATE INDEX by_dec ON stars (dec)")
        self._fields = {
            column.name: f'datatype="{_DATATYPES[column.dtype.kind]}"'
            + ' arraysize="*"' * (column.dtype.kind == "U")
            + f' unit="{column.unit}"' * bool(column.unit)
            for column in table.itercols()
        }

    @property
    def source(self):
        return f"tap:{self.url}/tap#{self.name}"

    def of_kind(self, kind):
        return [query for query in self.queries if query.kind == kind]

    @property
    def rows_sent(self):
        return sum(len(query.rows) for query in self.of_kind("rows"))

    def reply(self, request):
        if request.path == "/tap/sync":
            return self._answer(_form(request), is_async=False)
        if request.path == "/tap/async":
            with self.lock:
                self.jobs_made += 1
                self.jobs[self.jobs_made] = {"form": _form(request), "phase": "PENDING"}
                return Reply(status=303, headers={"Location": f"{self.url}/tap/async/{self.jobs_made}"})
        found = re.fullmatch(r"/tap/async/(\d+)(.*)", request.path)
        if not found or not (job := self.jobs.get(int(found[1]))):
            return Reply(b"<html><h1>Not here</h1></html>", 404)
        if request.method == "DELETE":
            del self.jobs[int(found[1])]
        elif found[2] == "/phase":
            job["phase"] = self.job_phase
        elif found[2]:
            return self._answer(job["form"], is_async=True)
        url = f"{self.url}/tap/async/{found[1]}"
        return Reply(_JOB.format(number=found[1], phase=job["phase"], url=url).encode())

    def _answer(self, form, is_async):
        query = Query(form["QUERY"], form, is_async)
        sql = re.sub(_Q3C, _IN_SQLITE, re.sub(_CONE, _IN_SQLITE, query.adql))
        sql = sql.replace(f"FROM {self.name}", "FROM stars")
        with self.lock:
            self.queries.append(query)
            self._sql.execute("DELETE FROM TAP_UPLOAD.xm_cones")
            for row in ElementTree.fromstring(form.get("xm_cones", "<none/>")).iterfind(".//{*}TR"):
                values = [int(row[0].text), *(float(cell.text) for cell in row[1:])]
                self._sql.execute("INSERT INTO TAP_UPLOAD.xm_cones VALUES (?, ?, ?, ?)", values)
            try:
                cursor = self._sql.execute(sql)
            except sqlite3.Error as failure:
                return self.trap(query) or error(str(failure))
            query.rows, most_rows = cursor.fetchall(), int(form["MAXREC"])
        for name, *_ in cursor.description:
            described = self._fields.get(name, 'datatype="long"')
            query.fields.append(f"<FIELD name={quoteattr(name)} {described}/>")
        if len(query.rows) >= most_rows:
            query.rows, query.last_status = query.rows[:most_rows], "OVERFLOW"
        return self.trap(query) or query.reply()


def _form(request):
    kind = request.headers["Content-Type"]
    if not kind.startswith("multipart"):
        return dict(parse_qsl(request.body.decode()))
    message = email.parser.BytesParser(policy=email.policy.HTTP).parsebytes(
        f"Content-Type: {kind}\r\n\r\n".encode() + request.body
    )
    return {
        part.get_param("name", header="Content-Disposition"): part.get_payload(decode=True).decode()
        for part in message.iter_parts()
    }
