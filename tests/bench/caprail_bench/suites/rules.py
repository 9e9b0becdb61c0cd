"""What row rules cost: against no rule, and against PostgREST under the same policy."""

from .. import chinook, comparison, jwt
from ..comparison import Comparison, Contender
from ..endpoint import Endpoint
from ..failure import Failure
from ..load.wrk import Wrk
from ..postgres import Postgres
from ..servers import caprail, postgrest
from ..servers.caprail import Caprail, Spec
from ..target import Target
from ..testbed import CONNECTIONS, Testbed
from ..workload import COLUMNS, KEY, PAGE_ROWS, Workload, chosen

AGAINST_NO_RULE = Target("≥", 0.9)
AGAINST_POSTGREST = Target("≥", 2)

# The caller owns whole genres, so a page has the same rows with the rule and without.
# The policy reads the claim in a subquery, which PostgreSQL runs once per statement.
# It does not bind the superuser, as which Caprail reads under its own rules.
SCHEMA = f"""
    CREATE TABLE owned_track AS
    SELECT *, CASE genre_id % 2 WHEN 1 THEN '{jwt.SUBJECT}' ELSE 'other' END AS owner
    FROM track ORDER BY track_id;
    ALTER TABLE owned_track ADD PRIMARY KEY (track_id);
    CREATE INDEX ON owned_track (genre_id);

    CREATE TABLE member (album_id int, user_id text, PRIMARY KEY (album_id, user_id));
    CREATE INDEX ON member (user_id);
    INSERT INTO member
    SELECT album_id, 'user ' || (album_id + 10 * n) % 100
    FROM album, generate_series(1, 10) n
    UNION ALL SELECT album_id, '{jwt.SUBJECT}' FROM album WHERE album_id % 2 = 1;

    CREATE ROLE {jwt.ROLE};
    GRANT SELECT ON track, member TO {jwt.ROLE};
    ALTER TABLE track ENABLE ROW LEVEL SECURITY;
    CREATE POLICY members ON track FOR SELECT TO {jwt.ROLE} USING (EXISTS (
        SELECT FROM member WHERE member.album_id = track.album_id
        AND user_id = (SELECT current_setting('request.jwt.claims')::json ->> 'sub')
    ));
    VACUUM ANALYZE;
"""
# The tracks that the caller may read, as plain SQL.
OWNED = f"SELECT {COLUMNS} FROM owned_track WHERE owner = '{jwt.SUBJECT}'"
SHARED = f"""
    SELECT {COLUMNS} FROM track JOIN member USING (album_id)
    WHERE user_id = '{jwt.SUBJECT}'
"""

OWNED_TRACK: Spec = {
    "table": "owned_track",
    "fields": [{"name": "owner", "hidden": True}],
}
ENTITIES: dict[str, Spec] = {
    "no-rule": OWNED_TRACK,
    "owner-rule": {
        **OWNED_TRACK,
        "rules": [{"operations": ["read"], "where": "owner eq @subject"}],
    },
    "members": {"table": "member"},
    "membership-rule": {
        "table": "track",
        "relations": [
            {"name": "members", "entity": "members", "join": {"album_id": "album_id"}}
        ],
        "rules": [
            {"operations": ["read"], "where": "members/any(m: m/user_id eq @subject)"}
        ],
    },
    "policy": {"table": "track", "source": "session"},
}


def comparisons(testbed: Testbed) -> list[Comparison]:
    postgres = testbed.shared(chinook.database)
    postgres.run(SCHEMA)
    server = Caprail(testbed, ENTITIES, sources=[_session_source(postgres)])
    for action, readable in [
        ("owner-rule", OWNED),
        ("membership-rule", SHARED),
        ("policy", SHARED),
    ]:
        by_key = server.get(f"rest/v1/{action}?filter%5Btrack_id%5D={KEY}")
        _require_withheld(postgres, by_key, readable)
    peer = None
    if "postgrest" in testbed.options.contenders:
        peer = postgrest.Postgrest(testbed)
        _require_withheld(postgres, peer.tracks(postgrest.QUERIES["row"]), SHARED)

    def ours(name: str, action: str, workload: Workload) -> Contender:
        return Contender(name, Wrk(testbed, server.rest(workload, action), workload))

    found = [
        Comparison(
            f"Owner rule, {workload.title}",
            AGAINST_NO_RULE,
            ours(caprail.NAME, "owner-rule", workload),
            [ours(f"{caprail.NAME}, no rule", "no-rule", workload)],
        )
        for workload in _workloads(testbed, OWNED)
    ]
    for title, action in [
        ("Membership rule", "membership-rule"),
        ("PostgreSQL policy", "policy"),
    ]:
        for workload in _workloads(testbed, SHARED):
            subject, baselines = ours(caprail.NAME, action, workload), []
            if peer:
                load = Wrk(testbed, peer.rest(workload), workload)
                baselines.append(Contender(postgrest.NAME, load))
            label = f"{title}, {workload.title}"
            found.append(Comparison(label, AGAINST_POSTGREST, subject, baselines))
    return found


def report(testbed: Testbed) -> str:
    return comparison.table(
        comparison.measure(comparisons(testbed), testbed.options), "Server"
    )


def _session_source(postgres: Postgres) -> Spec:
    role = {"from": "caller.claims.role", "allowed": [jwt.ROLE]}
    database = {
        "url": postgres.url,
        "maxConnections": CONNECTIONS,
        "session": {"claims": True, "role": role},
    }
    return {"name": "session", "postgres": database}


def _workloads(testbed: Testbed, readable: str) -> list[Workload]:
    """The usual reads of tracks, with the rows and keys of those that are readable."""
    keys = testbed.shared(chinook.database).integers
    common = f"WITH track AS ({readable})"
    full = f"GROUP BY 1 HAVING count(*) >= {PAGE_ROWS}"
    queries = {
        "row": f"{common} SELECT track_id FROM track ORDER BY 1",
        "page": f"{common} SELECT genre_id FROM track {full} ORDER BY 1",
    }
    return [
        Workload(it.name, it.title, f"{common} {it.sql}", keys(queries[it.name]))
        for it in chosen(testbed, *queries)
    ]


def _require_withheld(postgres: Postgres, by_key: Endpoint, readable: str) -> None:
    """Only readable keys are measured, so their rows cannot show that a rule applies."""
    [key] = postgres.integers(
        f"SELECT min(track_id) FROM (TABLE track EXCEPT {readable}) withheld"
    )
    if rows := by_key.fetch(key):
        raise Failure(f"{by_key.path} shows a row that it should withhold: {rows}")
