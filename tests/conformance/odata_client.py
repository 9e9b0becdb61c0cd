"""Reads Chinook with python-odata, knowing only the service's URL, and prints what it found as JSON."""

import json
import sys
from datetime import UTC, datetime
from typing import Any

from odata import ODataService


def read(url: str) -> dict[str, Any]:
    service = ODataService(url, reflect_entities=True, quiet_progress=True)
    tracks, invoices, artists, albums = (
        service.entities[name] for name in ("tracks", "invoices", "artists", "albums")
    )
    filtered = (
        service.query(tracks)
        .filter(tracks.Name.contains("e") & (tracks.Milliseconds > 200_000))
        .order_by(tracks.Name.desc())
    )
    recent = service.query(invoices).filter(
        invoices.InvoiceDate >= datetime(2023, 6, 1, tzinfo=UTC)
    )
    expanded = service.query(albums).expand(albums.artist).limit(3)
    return {
        "tracks": [
            {
                "TrackId": track.TrackId,
                "Name": track.Name,
                "UnitPrice": f"{track.UnitPrice:.2f}",
            }
            for track in service.query(tracks)
        ],
        "counted": service.query(tracks).filter(tracks.GenreId == 1).count(),
        "filtered": [track.TrackId for track in filtered],
        "recent": [invoice.InvoiceId for invoice in recent],
        "navigated": [album.Title for album in service.query(artists).get(1).albums],
        "expanded": [album.artist.Name for album in expanded],
        "called": service.functions["revenue_by_country"]()[0]["Country"],
    }


if __name__ == "__main__":
    json.dump(read(sys.argv[1]), sys.stdout)
