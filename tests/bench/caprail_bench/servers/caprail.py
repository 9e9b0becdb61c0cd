"""`caprail serve` with its default settings, open only to callers with a JWT."""

import json
import os
import secrets
from collections.abc import Mapping, Sequence
from operator import itemgetter

from .. import endpoint, jwt, tools
from ..endpoint import Endpoint
from ..postgres import Postgres
from ..process import LOOPBACK, free_ports
from ..testbed import CONNECTIONS, Testbed
from ..workload import KEY, PAGE_ROWS, TRACK_FIELDS, Workload

NAME = "Caprail"

Spec = Mapping[str, object]

NESTED_FIELDS = [
    "artist_id",
    "name",
    "albums.album_id",
    "albums.title",
    "albums.tracks.track_id",
    "albums.tracks.name",
    "albums.tracks.milliseconds",
]
REST = {
    "row": f"/{KEY}",
    "page": f"?filter%5Bgenre_id%5D={KEY}&sort=track_id&limit={PAGE_ROWS}",
    "nested": f"/{KEY}?fields={','.join(NESTED_FIELDS)}",
}
SELECTION = " ".join(TRACK_FIELDS)
GRAPHQL = {
    "row": f"get_tracks(track_id: $key) {{ {SELECTION} }}",
    "page": f"""
        tracks(
            filter: {{genre_id: {{eq: $key}}}}
            sort: {{track_id: ASC}}
            limit: {PAGE_ROWS}
        ) {{ {SELECTION} }}
    """,
    "nested": """
        get_artists(artist_id: $key) {
            artist_id name
            albums { album_id title tracks { track_id name milliseconds } }
        }
    """,
}
MCP: dict[str, Spec] = {
    "row": {"name": "get_tracks", "arguments": {"track_id": KEY}},
    "page": {
        "name": "list_tracks",
        "arguments": {
            "filter": {"genre_id": {"eq": KEY}},
            "sort": ["track_id"],
            "limit": PAGE_ROWS,
        },
    },
}


class Caprail:
    def __init__(
        self,
        testbed: Testbed,
        entities: Mapping[str, Spec],
        *,
        sources: Sequence[Spec] = (),
        actions: Mapping[str, Spec] | None = None,
        environment: Mapping[str, str] | None = None,
        core: int | None = None,
    ) -> None:
        """Each entity gets an Action of its name. Its source is PostgreSQL by default."""
        self._secret = secrets.token_hex(32)
        if any("source" not in entity for entity in entities.values()):
            url = testbed.shared(Postgres).url
            database = {"url": url, "maxConnections": CONNECTIONS}
            sources = [{"name": "main", "postgres": database}, *sources]
        manifests = _manifests(entities, sources, actions or {})
        self.port, self.admin_port = free_ports(2)
        command = [
            *([] if core is None else ["taskset", "--cpu-list", str(core)]),
            str(testbed.options.caprail),
            "serve",
            f"--listen={LOOPBACK}:{self.port}",
            f"--admin-listen={LOOPBACK}:{self.admin_port}",
            f"--compiler-dir={tools.CACHE / 'compiler'}",
            str(testbed.file(".json", json.dumps(manifests))),
        ]
        environment = {
            **(environment or {}),
            "CAPRAIL_SECRET_JWT_SECRET": self._secret,
            "PATH": f"{tools.NODE.parent}:{os.environ['PATH']}",
        }
        self.process = testbed.start(NAME, command, environment)
        for name in entities:
            self.process.wait_until(self.get(f"rest/v1/{name}?limit=1").fetch)

    def get(self, path: str, tenant: str = "acme") -> Endpoint:
        headers = jwt.authorization(self._secret, tenant)
        return Endpoint(self.port, f"/bench/{path}", itemgetter("data"), headers)

    def counter(self, name: str) -> int:
        """A metric's sum over its labels."""
        with Endpoint(self.admin_port, "/metrics", str).open() as response:
            lines = response.read().decode().splitlines()
        return sum(int(line.split()[-1]) for line in lines if line.startswith(name))

    def rest(self, workload: Workload, tracks: str = "tracks") -> Endpoint:
        action = "artists" if workload.name == "nested" else tracks
        return self.get(f"rest/v1/{action}{REST[workload.name]}")

    def graphql(self, workload: Workload) -> Endpoint:
        return self.query(f"query ($key: Long!) {{ {GRAPHQL[workload.name]} }}")

    def query(self, document: str) -> Endpoint:
        headers = jwt.authorization(self._secret)
        return endpoint.graphql(self.port, "/bench/gql/v1", headers, document)

    def mcp(self, workload: Workload) -> Endpoint:
        return endpoint.mcp(
            self.port,
            "/bench/mcp/v1",
            jwt.authorization(self._secret),
            MCP[workload.name],
            lambda result: result["structuredContent"]["data"],
        )


def _manifests(
    entities: Mapping[str, Spec],
    sources: Sequence[Spec],
    actions: Mapping[str, Spec],
) -> Spec:
    key = {"secretKeyRef": {"name": "jwt", "key": "secret"}}
    issuer = {"issuer": jwt.ISSUER, "audience": jwt.AUDIENCE, "keyFrom": key}
    capability = {
        "sources": sources,
        "entities": [
            {"name": name, "source": "main", **spec} for name, spec in entities.items()
        ],
        "auth": {"jwt": issuer},
        "enabledFor": ["*"],
    }
    package = {
        "capability": "bench",
        "protocols": ["rest", "gql", "mcp", "stream"],
        "actions": ["*"],
    }
    reads: dict[str, Spec] = {name: {"entity": {"name": name}} for name in entities}
    items = [
        _resource("Capability", "bench", capability),
        _resource("Package", "bench", package),
    ]
    for name, spec in {**reads, **actions}.items():
        items.append(_resource("Action", name, {"capability": "bench", **spec}))
    return {"apiVersion": "v1", "kind": "List", "items": items}


def _resource(kind: str, name: str, spec: Spec) -> Spec:
    return {
        "apiVersion": "caprail.dev/v1alpha1",
        "kind": kind,
        "metadata": {"name": name},
        "spec": spec,
    }
