"""The same joins and groups over Parquet: as a SQL Action, through REST and GraphQL."""

from dataclasses import dataclass
from functools import partial
from urllib.parse import urlencode

from ..servers.caprail import Caprail
from ..servers.in_process import InProcess
from ..target import Target
from ..testbed import Testbed
from ..tpch import data, query, timing
from ..tpch.query import Query

# "As fast", with a margin for noise.
AS_FAST = Target("≤", 1.1)
ACTION = "SQL Action"


@dataclass(frozen=True)
class Question:
    title: str
    sql: str
    entity: str
    rest: dict[str, str]
    graphql: str
    """The arguments and the selection of the entity's aggregate field."""


QUESTIONS = [
    Question(
        "Groups of one table",
        """
        SELECT l_returnflag, l_linestatus,
            sum(l_quantity) AS quantity, avg(l_extendedprice) AS price, count(*) AS n
        FROM lineitem WHERE l_shipdate <= DATE '1998-08-01'
        GROUP BY l_returnflag, l_linestatus ORDER BY l_returnflag, l_linestatus
        """,
        "lineitem",
        {
            "filter[l_shipdate][lte]": "1998-08-01",
            "group": "l_returnflag,l_linestatus",
            "metrics": "sum(l_quantity),avg(l_extendedprice),count()",
            "sort": "l_returnflag,l_linestatus",
        },
        """(
            filter: {l_shipdate: {lte: "1998-08-01"}}
            sort: [{l_returnflag: ASC}, {l_linestatus: ASC}]
        ) { l_returnflag l_linestatus sum_l_quantity avg_l_extendedprice count }""",
    ),
    Question(
        "Groups through three joins",
        """
        SELECT n_name, sum(l_extendedprice) AS price
        FROM lineitem JOIN orders ON o_orderkey = l_orderkey
        JOIN customer ON c_custkey = o_custkey JOIN nation ON n_nationkey = c_nationkey
        WHERE o_orderdate >= DATE '1997-01-01'
        GROUP BY n_name ORDER BY price DESC
        """,
        "lineitem",
        {
            "filter[order.o_orderdate][gte]": "1997-01-01",
            "group": "order.customer.nation.n_name",
            "metrics": "sum(l_extendedprice)",
            "sort": "-sum_l_extendedprice",
        },
        """(
            filter: {order: {o_orderdate: {gte: "1997-01-01"}}}
            sort: {sum_l_extendedprice: DESC}
        ) { order { customer { nation { n_name } } } sum_l_extendedprice }""",
    ),
    Question(
        "Top ten groups, filtered through two joins",
        """
        SELECT l_orderkey, sum(l_extendedprice) AS price
        FROM lineitem JOIN orders ON o_orderkey = l_orderkey
        JOIN customer ON c_custkey = o_custkey
        WHERE c_mktsegment = 'MACHINERY' AND l_shipdate >= DATE '1997-01-01'
        GROUP BY l_orderkey ORDER BY price DESC LIMIT 10
        """,
        "lineitem",
        {
            "filter[order.customer.c_mktsegment]": "MACHINERY",
            "filter[l_shipdate][gte]": "1997-01-01",
            "group": "l_orderkey",
            "metrics": "sum(l_extendedprice)",
            "sort": "-sum_l_extendedprice",
            "limit": "10",
        },
        """(
            filter: {
                order: {customer: {c_mktsegment: {eq: "MACHINERY"}}}
                l_shipdate: {gte: "1997-01-01"}
            }
            sort: {sum_l_extendedprice: DESC}
            limit: 10
        ) { l_orderkey sum_l_extendedprice }""",
    ),
    Question(
        "Groups, filtered through a to-many relation",
        """
        SELECT o_orderpriority, count(*) AS n FROM orders
        WHERE EXISTS (
            SELECT 1 FROM lineitem WHERE l_orderkey = o_orderkey AND l_shipmode = 'RAIL'
        )
        GROUP BY o_orderpriority ORDER BY o_orderpriority
        """,
        "orders",
        {
            "filter[lines.l_shipmode]": "RAIL",
            "group": "o_orderpriority",
            "metrics": "count()",
            "sort": "o_orderpriority",
        },
        """(
            filter: {lines: {l_shipmode: {eq: "RAIL"}}}
            sort: {o_orderpriority: ASC}
        ) { o_orderpriority count }""",
    ),
]


def report(testbed: Testbed) -> str:
    scale = testbed.options.tpch_scale
    duckdb = InProcess(testbed, "duckdb", data.files(scale))
    queries = [Query(f"q{n}", each.sql, duckdb) for n, each in enumerate(QUESTIONS)]
    server = query.serve(testbed, scale, queries)
    runs = {
        question.title: _runs(server, question, sql)
        for question, sql in zip(QUESTIONS, queries, strict=True)
    }
    timings = timing.measure(runs, testbed.options.query_rounds)
    rows = {
        f"{title}, {protocol}": {"Protocol": of[protocol], ACTION: of[ACTION]}
        for title, of in timings.items()
        for protocol in ("REST", "GraphQL")
    }
    return timing.table(rows, ("Protocol", ACTION), each=AS_FAST)


def _runs(server: Caprail, question: Question, sql: Query) -> dict[str, timing.Run]:
    entity = question.entity
    endpoints = {
        ACTION: server.get(f"rest/v1/{sql.name}"),
        "REST": server.get(f"rest/v1/{entity}?{urlencode(question.rest)}"),
        "GraphQL": server.query(f"{{ {entity}_aggregate{question.graphql} }}"),
    }
    return {name: partial(sql.seconds, it.fetch) for name, it in endpoints.items()}
