"""PostGraphile 4 and 5. Their options are in peers/*/server.cjs."""

import re
from functools import partial

from .. import chinook, endpoint, tools
from ..endpoint import Endpoint
from ..process import free_ports
from ..testbed import CONNECTIONS, Testbed
from ..workload import PAGE_ROWS, TRACK_FIELDS, Workload


def _selection(*columns: str) -> str:
    """Fields under their columns' names, so that all responses have the same keys."""
    camel = partial(re.sub, "_(.)", lambda match: match[1].upper())
    return " ".join(f"{it}: {camel(it)}" if "_" in it else it for it in columns)


QUERIES = {
    "row": f"trackByTrackId(trackId: $key) {{ {_selection(*TRACK_FIELDS)} }}",
    "page": f"""
        allTracksList(
            condition: {{genreId: $key}}
            orderBy: TRACK_ID_ASC
            first: {PAGE_ROWS}
        ) {{ {_selection(*TRACK_FIELDS)} }}
    """,
    "nested": """
        artistByArtistId(artistId: $key) {
            artist_id: artistId name
            albums: albumsByArtistIdList(orderBy: ALBUM_ID_ASC) {
                album_id: albumId title
                tracks: tracksByAlbumIdList(orderBy: TRACK_ID_ASC) {
                    track_id: trackId name milliseconds
                }
            }
        }
    """,
}


class PostGraphile:
    def __init__(self, testbed: Testbed, folder: str) -> None:
        [self._port] = free_ports(1)
        command = [
            str(tools.NODE),
            str(tools.BENCH / "peers" / folder / "server.cjs"),
            testbed.shared(chinook.database).url,
            str(CONNECTIONS),
            str(self._port),
        ]
        environment = {
            "NODE_PATH": str(tools.CACHE / folder / "node_modules"),
            "NODE_ENV": "production",
            "GRAPHILE_ENV": "production",
            # Version 4's build for recent releases of Node.js.
            "GRAPHILE_TURBO": "1",
        }
        self.name = f"PostGraphile {tools.npm_version(folder, 'postgraphile')}"
        process = testbed.start(self.name, command, environment)
        process.wait_until(lambda: self._endpoint("row").fetch(1))

    def graphql(self, workload: Workload) -> Endpoint:
        return self._endpoint(workload.name)

    def _endpoint(self, workload: str) -> Endpoint:
        query = f"query ($key: Int!) {{ {QUERIES[workload]} }}"
        return endpoint.graphql(self._port, "/graphql", {}, query)
