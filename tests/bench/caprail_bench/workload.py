"""The three reads that every contender is asked for, as plain SQL."""

from collections.abc import Sequence
from dataclasses import dataclass

from . import chinook
from .testbed import Testbed

# Stands for the key in SQL, where pgbench binds it, and in requests.
KEY = ":key"
PAGE_ROWS = 50

TRACK_FIELDS = [
    "track_id",
    "name",
    "album_id",
    "media_type_id",
    "genre_id",
    "composer",
    "milliseconds",
    "bytes",
    "unit_price",
]
COLUMNS = ", ".join(TRACK_FIELDS)

ROW = f"SELECT {COLUMNS} FROM track WHERE track_id = {KEY}"
PAGE = f"""
    SELECT {COLUMNS} FROM track
    WHERE genre_id = {KEY} ORDER BY track_id LIMIT {PAGE_ROWS}
"""
NESTED = f"""
    SELECT artist_id, artist.name,
        album_id AS "albums.album_id",
        album.title AS "albums.title",
        track.track_id AS "albums.tracks.track_id",
        track.name AS "albums.tracks.name",
        track.milliseconds AS "albums.tracks.milliseconds"
    FROM artist LEFT JOIN album USING (artist_id) LEFT JOIN track USING (album_id)
    WHERE artist_id = {KEY} ORDER BY album_id, track.track_id
"""
FULL_GENRES = f"""
    SELECT genre_id FROM track GROUP BY 1 HAVING count(*) >= {PAGE_ROWS} ORDER BY 1
"""


@dataclass(frozen=True)
class Workload:
    name: str
    title: str
    sql: str
    keys: Sequence[int]


def chosen(testbed: Testbed, *names: str) -> list[Workload]:
    """The named workloads, less those that the command line leaves out."""
    keys = testbed.shared(chinook.database).integers
    workloads = [
        Workload("row", "one row", ROW, keys("SELECT track_id FROM track ORDER BY 1")),
        Workload("page", f"{PAGE_ROWS} rows", PAGE, keys(FULL_GENRES)),
        Workload(
            "nested",
            "artist, albums and tracks",
            NESTED,
            keys("SELECT artist_id FROM artist ORDER BY 1"),
        ),
    ]
    return [
        workload
        for workload in workloads
        if workload.name in names and workload.name in testbed.options.workloads
    ]
