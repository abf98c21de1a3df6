"""A HATS tree in memory, served as a web server or S3 would."""

import io
import re
from xml.sax.saxutils import escape

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from cdshealpix.nested import lonlat_to_healpix

from tests.remote.servers import Mock, Reply
from tests.remote.skies import coordinates


def cells(table):
    where = coordinates(table)
    return lonlat_to_healpix(where.ra, where.dec, 29, num_threads=1).astype(np.int64)


def tree(stars, *, most_rows=400, group_rows=100, in_folders=False):
    """The files of a collection, by path, and each partition's order and pixel. A full partition is divided."""
    index = cells(stars)
    rows = pa.table({"_healpix_29": index} | {name: np.array(stars[name]) for name in stars.colnames})
    rows, index = rows.take(np.argsort(index)), np.sort(index)
    files, partitions, waiting = {}, [], [(0, pixel) for pixel in range(12)]
    while waiting:
        order, pixel = waiting.pop()
        first, end = np.searchsorted(index, np.array([pixel, pixel + 1]) << 2 * (29 - order))
        if end - first > most_rows:
            waiting += [(order + 1, 4 * pixel + child) for child in range(4)]
        elif end > first:
            partitions.append((order, pixel))
            path, middle = f"main/dataset/Norder={order}/Dir={pixel // 10000 * 10000}/Npix={pixel}", (first + end) // 2
            parts = {"/a.parquet": (first, middle), "/b.parquet": (middle, end)}
            for suffix, (start, stop) in (parts if in_folders else {".parquet": (first, end)}).items():
                pq.write_table(rows[start:stop], stream := io.BytesIO(), row_group_size=group_rows)
                files[path + suffix] = stream.getvalue()
    properties = f"#HATS\nhats_col_ra=ra\nhats_col_dec=dec\nhats_npix_suffix={'/' if in_folders else '.parquet'}\n"
    files["collection.properties"] = b"hats_primary_table_url=main\n"
    files["main/hats.properties"] = properties.encode()
    files["main/partition_info.csv"] = "".join(f"{a},{b}\n" for a, b in [("Norder", "Npix"), *partitions]).encode()
    return files, partitions


class MockHats(Mock):
    """Serves files under /survey, which for S3 is the bucket. `trap` may change each reply, or return another."""

    def __init__(self, files, *, honours_ranges=True):
        super().__init__()
        self.files, self.honours_ranges, self.trap = files, honours_ranges, lambda request, reply: None
        self.parquet_bytes_sent = 0

    @property
    def source(self):
        return f"hats:{self.url}/survey"

    @property
    def partitions_read(self):
        found = (re.search(r"Norder=(\d+)/Dir=\d+/Npix=(\d+)", each.path) for each in self.requests)
        return {(int(each[1]), int(each[2])) for each in found if each}

    def reply(self, request):
        reply = self._honest(request, request.path.removeprefix("/survey/"))
        reply = self.trap(request, reply) or reply
        self.parquet_bytes_sent += len(reply.body) * (request.method == "GET" and request.path.endswith(".parquet"))
        return reply

    def _honest(self, request, path):
        if "list-type" in request.parameters:
            keys = [each for each in self.files if each.startswith(request.parameters["prefix"])]
            entries = (f"<Contents><Key>{escape(k)}</Key><Size>{len(self.files[k])}</Size></Contents>" for k in keys)
            return Reply(f"<ListBucketResult>{''.join(entries)}</ListBucketResult>".encode())
        if path.endswith("/") and (names := [each.removeprefix(path) for each in self.files if each.startswith(path)]):
            links = "".join(f'<a href="{name}">{name}</a>' for name in ["../", "?C=N", *names])
            return Reply(links.encode(), headers={"Content-Type": "text/html"})
        if path not in self.files:
            return Reply(b"<Error><Code>NoSuchKey</Code></Error>", 404)
        whole, wanted = self.files[path], re.fullmatch(r"bytes=(\d+)-(\d+)", request.headers.get("Range", ""))
        if not (wanted and self.honours_ranges):
            return Reply(whole)
        headers = {"Content-Range": f"bytes {wanted[1]}-{wanted[2]}/{len(whole)}"}
        return Reply(whole[int(wanted[1]) : int(wanted[2]) + 1], 206, headers)
