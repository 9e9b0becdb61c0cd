//! Every operator, function and lambda, in every store, against plain SQL.

use caprail_tests::{Oracle, Store};
use serde_json::{Value, json};

use super::{Fixture, ROOT, column, in_every_store, joined, pages};

/// `$filter`, and the same in SQLite. Where SQLite has no such function, the rows are those that OData defines.
const FILTERS: &[(&str, &str)] = &[
    // Comparison and logic have two values.
    ("name eq 'Tea'", "name = 'Tea'"),
    ("name ne 'Tea'", "name IS NOT 'Tea'"),
    ("name eq ''", "name = ''"),
    ("name eq 'Tea '", "0"),
    ("name gt 'Tea'", "name > 'Tea'"),
    ("name eq null", "name IS NULL"),
    ("null ne name", "name IS NOT NULL"),
    ("n gt null", "0"),
    ("n ge 7", "n >= 7"),
    ("7 gt n", "n < 7"),
    ("n le 1.5", "n <= 1.5"),
    ("n eq 7.0", "n = 7"),
    ("n lt 9223372036854775807", "n IS NOT NULL"),
    ("n lt 9223372036854775808", "n IS NOT NULL"),
    ("not (n gt 0)", "n <= 0 OR n IS NULL"),
    ("n eq m", "n IS m"),
    ("n ne m", "n IS NOT m"),
    ("not (n lt m)", "NOT coalesce(n < m, 0)"),
    ("n gt price", "n > price"),
    ("ratio lt price", "ratio < price"),
    ("price eq 2.5", "price = 2.5"),
    ("price gt 3.485", "price > 3.485"),
    ("ratio lt INF", "ratio IS NOT NULL"),
    ("n eq 7 or n eq -7 and ok", "n = 7 OR (n = -7 AND ok)"),
    ("ok", "ok"),
    ("not ok", "ok IS NOT 1"),
    ("ok eq false", "ok = 0"),
    ("true", "1"),
    ("false", "0"),
    ("1 eq 1", "1"),
    ("'a' eq 'A'", "0"),
    ("'a' in ('A','a ')", "0"),
    ("null eq null", "1"),
    ("n in (7,10)", "n IN (7, 10)"),
    ("n in (7,null)", "n = 7 OR n IS NULL"),
    ("not (n in (7,10))", "n NOT IN (7, 10) OR n IS NULL"),
    ("n in ()", "0"),
    ("price in (2.5,10)", "price IN (2.5, 10)"),
    ("tolower(name) in [\"tea\"]", "lower(name) = 'tea'"),
    (
        "due in (2024-02-29,2000-01-01)",
        "due IN ('2024-02-29', '2000-01-01')",
    ),
    // Arithmetic.
    ("n add m eq 9", "n + m = 9"),
    ("n add m eq 4294967294", "n + m = 4294967294"),
    ("n sub m mul 2 eq 3", "n - m * 2 = 3"),
    ("n mul m gt 2147483647", "n * m > 2147483647"),
    ("n div m eq -3", "n / m = -3"),
    ("n div 2 eq 3", "n / 2 = 3"),
    ("n div 2.0 eq 3.5", "n / 2.0 = 3.5"),
    ("n div m eq null", "n / m IS NULL"),
    ("n divby m eq -3.5", "n * 1.0 / m = -3.5"),
    ("n divby m eq 3.333333333333", "id = 8"),
    ("n divby m eq null", "n / m IS NULL"),
    ("n mod m eq -1", "n % m = -1"),
    ("n mod m eq 1", "n % m = 1"),
    ("n mod m eq null", "n % m IS NULL"),
    ("n mul 9223372036854775807 gt 9223372036854775807", "n > 1"),
    ("-n eq 7", "-n = 7"),
    ("n add null eq null", "1"),
    ("n eq 3 add 4", "n = 7"),
    ("price add 0.20 eq 0.30", "id = 3"),
    ("price mul 3 eq 0.3", "id = 3"),
    ("price sub n eq -4.5", "price - n = -4.5"),
    ("price div 4 eq 0.625", "price / 4.0 = 0.625"),
    ("price div 4 eq 2.5", "price / 4.0 = 2.5"),
    ("price mod 2 eq 0.5", "id = 1"),
    ("price mod 2 eq -0.5", "id = 2"),
    ("ratio mul 2 eq 0.5", "ratio * 2 = 0.5"),
    ("ratio add price eq 2.75", "ratio + price = 2.75"),
    ("n div ratio eq 28", "n / ratio = 28"),
    ("n div ratio eq null", "n / ratio IS NULL"),
    ("round(price) eq 3", "round(price) = 3"),
    ("round(price) eq -3", "round(price) = -3"),
    ("round(ratio) in (3,-2,1)", "round(ratio) IN (3, -2, 1)"),
    ("round(n) eq 7", "n = 7"),
    ("floor(price) eq -3", "id = 2"),
    ("floor(ratio) eq 0", "ratio >= 0 AND ratio < 1"),
    ("ceiling(price) eq -2", "id = 2"),
    ("ceiling(ratio) eq 1", "ratio > 0 AND ratio <= 1"),
    // Text: positions count characters from 0, and nothing in a part is a wildcard.
    ("contains(name,'ea')", "instr(name, 'ea')"),
    ("contains(name,'T')", "instr(name, 'T')"),
    ("contains(name,'ete')", "0"),
    ("contains(name,'')", "name IS NOT NULL"),
    ("contains(name,'100%')", "instr(name, '100%')"),
    ("contains(name,'%')", "instr(name, '%')"),
    ("contains(name,'_')", "instr(name, '_')"),
    ("contains(name,'*b?[c]\\d!')", "id = 8"),
    (
        "not contains(name,'ea')",
        "NOT coalesce(instr(name, 'ea'), 0)",
    ),
    ("startswith(name,'t')", "substr(name, 1, 1) = 't'"),
    ("endswith(name,' ')", "substr(name, -1) = ' '"),
    ("contains(name,part)", "instr(name, part)"),
    ("contains('a Tea',name)", "instr('a Tea', name)"),
    ("startswith(name,part)", "instr(name, part) = 1"),
    ("endswith(name,part)", "id IN (1, 3, 5, 7)"),
    ("matchesPattern(name,'^.e.$')", "name GLOB '?e?'"),
    ("matchesPattern(name,'r . .*é$')", "id = 5"),
    ("length(name) eq 11", "length(name) = 11"),
    ("length(name) eq 6", "length(name) = 6"),
    ("length(name) eq null", "name IS NULL"),
    ("indexof(name,'e') eq 1", "instr(name, 'e') = 2"),
    ("indexof(name,'été') eq 8", "instr(name, 'été') = 9"),
    ("indexof(name,'T') eq -1", "instr(name, 'T') = 0"),
    ("indexof(name,'') eq 0", "name IS NOT NULL"),
    ("substring(name,1) eq 'ea'", "substr(name, 2) = 'ea'"),
    ("substring(name,6,1) eq '𝄞'", "substr(name, 7, 1) = '𝄞'"),
    ("substring(name,50) eq ''", "name IS NOT NULL"),
    ("substring(name,0,0) eq ''", "name IS NOT NULL"),
    (
        "substring(name,length(name) sub 1) eq 'a'",
        "substr(name, -1) = 'a'",
    ),
    ("substring(name,n) eq ''", "n >= length(name)"),
    ("substring(name,-1) eq 'Tea'", "id = 1"),
    ("substring(name,1,-1) eq ''", "name IS NOT NULL"),
    (
        "substring(name,1,9999999999) eq 'ea'",
        "substr(name, 2) = 'ea'",
    ),
    ("substring(name,m) eq null", "name IS NULL OR m IS NULL"),
    ("substring(name,0,m) eq null", "name IS NULL OR m IS NULL"),
    ("tolower(name) eq 'tea'", "lower(name) = 'tea'"),
    ("toupper(name) eq 'TEA'", "upper(name) = 'TEA'"),
    ("toupper(name) eq 'tea'", "0"),
    ("tolower(name) eq 'ärger 𝄞 été'", "id = 5"),
    ("toupper(part) eq 'ÉTÉ'", "id = 5"),
    ("trim(name) eq 'pad'", "trim(name) = 'pad'"),
    (
        "concat(concat(name,'-'),part) eq 'Tea-ea'",
        "name || '-' || part = 'Tea-ea'",
    ),
    ("concat(name,'x') eq null", "name IS NULL"),
    ("name eq concat('T','ea')", "name = 'Tea'"),
    // Dates and times, in UTC.
    ("due eq 2024-02-29", "due = '2024-02-29'"),
    ("due lt 2000-01-01", "due < '2000-01-01'"),
    ("due ge 2024-03-01T00:00:00Z", "due >= '2024-03-01'"),
    ("at eq 2024-03-01", "date(at) = '2024-03-01'"),
    ("at le 2024-02-29", "date(at) <= '2024-02-29'"),
    ("at eq 2024-03-01T18:00:45.75+05:30", "id = 3"),
    ("at gt 2024-03-01T12:30:45Z", "at > '2024-03-01 12:30:45'"),
    ("at lt now() sub duration'P1D'", "at IS NOT NULL"),
    (
        "at gt mindatetime() and at lt maxdatetime()",
        "at IS NOT NULL",
    ),
    ("year(at) eq 1969", "strftime('%Y', at) = '1969'"),
    ("year(due) eq 2024", "strftime('%Y', due) = '2024'"),
    ("month(at) eq 3", "strftime('%m', at) = '03'"),
    ("month(due) eq 12", "strftime('%m', due) = '12'"),
    ("day(at) eq 29", "strftime('%d', at) = '29'"),
    ("day(due) eq 1", "strftime('%d', due) = '01'"),
    ("hour(at) eq 23", "strftime('%H', at) = '23'"),
    ("minute(at) eq 5", "strftime('%M', at) = '05'"),
    ("second(at) eq 45", "strftime('%S', at) = '45'"),
    ("year(at) eq null", "at IS NULL"),
    ("year(at) div 100 eq 20", "at >= '2000-01-01'"),
    (
        "year(2024-03-01T00:00:00Z) eq year(due)",
        "strftime('%Y', due) = '2024'",
    ),
    ("date(at) eq 2024-03-01", "date(at) = '2024-03-01'"),
    ("date(at) eq due", "date(at) IS due"),
    // Relations and lambdas.
    ("chief eq null", "boss IS NULL"),
    ("chief ne null", "boss IS NOT NULL"),
    ("chief/id eq 1", "boss = 1"),
    ("chief/name eq null", "boss IS NULL OR boss = 6"),
    ("chief/name ne 'Tea'", "boss IS NOT 1"),
    (
        "chief/chief/name eq 'Tea'",
        "boss IN (SELECT id FROM things WHERE boss = 1)",
    ),
    (
        "n lt chief/n",
        "n < (SELECT n FROM things c WHERE c.id = t.boss)",
    ),
    (
        "length(chief/name) eq 3",
        "boss IN (SELECT id FROM things WHERE length(name) = 3)",
    ),
    ("notes/any()", "id IN (SELECT thing FROM notes)"),
    (
        "not notes/any()",
        "NOT EXISTS (SELECT 1 FROM notes WHERE thing = t.id)",
    ),
    (
        "notes/any(x:x/stars gt 4)",
        "id IN (SELECT thing FROM notes WHERE stars > 4)",
    ),
    ("notes/any(x:x/stars eq 5 and x/body eq 'weak')", "0"),
    (
        "notes/all(x:x/stars gt 3)",
        "NOT EXISTS (SELECT 1 FROM notes WHERE thing = t.id AND NOT coalesce(stars > 3, 0))",
    ),
    (
        "notes/any(x:x/body eq name)",
        "EXISTS (SELECT 1 FROM notes WHERE thing = t.id AND body IS name)",
    ),
    (
        "notes/any(x:x/stars gt $it/n)",
        "EXISTS (SELECT 1 FROM notes WHERE thing = t.id AND stars > n)",
    ),
    (
        "notes/any(x:x/subject/ok)",
        "ok AND id IN (SELECT thing FROM notes)",
    ),
    (
        "chief/notes/any(x:x/stars eq 4)",
        "boss IN (SELECT thing FROM notes WHERE stars = 4)",
    ),
    (
        "reports/any(r:r/notes/any(x:x/body eq name and x/stars gt r/n))",
        "EXISTS (SELECT 1 FROM things r JOIN notes x ON x.thing = r.id
                 WHERE r.boss = t.id AND x.body IS t.name AND x.stars > r.n)",
    ),
    (
        "notes/$count eq 0",
        "NOT EXISTS (SELECT 1 FROM notes WHERE thing = t.id)",
    ),
    ("notes/$count add reports/$count eq 4", "id = 1"),
    ("reports/any(r:r/notes/$count eq 1)", "id IN (1, 2, 3)"),
];

/// `$orderby`, and the same in SQLite, which also puts nulls first.
const ORDERS: &[(&str, &str)] = &[
    ("name", "name"),
    ("price desc", "price DESC"),
    ("ok desc,at", "ok DESC, at"),
    ("length(name) desc", "length(name) DESC"),
    ("n mod 3,ratio desc", "n % 3, ratio DESC"),
    ("n divby m", "n * 1.0 / m"),
    ("price mul n desc", "price * n DESC"),
    (
        "year(at),month(at) desc",
        "strftime('%Y', at), strftime('%m', at) DESC",
    ),
    ("date(at) desc", "date(at) DESC"),
    (
        "chief/name desc",
        "(SELECT name FROM things c WHERE c.id = t.boss) DESC",
    ),
    (
        "notes/$count desc",
        "(SELECT count(*) FROM notes WHERE thing = t.id) DESC",
    ),
];

const SEARCHES: &[(&str, &str)] = &[
    ("TEA", "id IN (1, 2)"),
    ("_", "id = 4"),
    ("ÄRGER", "id = 5"),
    ("pad OR \"longer text\"", "id IN (3, 8)"),
    ("a NOT (tea OR pad)", "id IN (4, 8)"),
    ("NOT tea", "id > 2"),
];

pub(super) async fn serve(store: Store) -> (Oracle, Fixture) {
    let sql = Oracle::new(include_str!("things.sql"));
    let entities = json!([
        {"name": "things", "table": "things", "relations": [
            {"name": "chief", "entity": "things", "join": {"boss": "id"}},
            {"name": "reports", "entity": "things", "join": {"id": "boss"}},
            {"name": "notes", "entity": "notes", "join": {"id": "thing"}},
        ]},
        {"name": "notes", "table": "notes", "relations": [
            {"name": "subject", "entity": "things", "join": {"thing": "id"}},
        ]},
    ]);
    let fixture = Fixture::new(&sql, store, entities).await;
    (sql, fixture)
}

in_every_store!(each_expression_gives_the_rows_of_plain_sql);

async fn each_expression_gives_the_rows_of_plain_sql(store: Store) {
    let (sql, Fixture { server, _dataset }) = serve(store).await;
    let mut wrong = Vec::new();
    for (option, cases) in [
        ("$filter", FILTERS),
        ("$search", SEARCHES),
        ("$orderby", ORDERS),
    ] {
        for (expression, plain) in cases {
            let expected = sql.column(&match option {
                "$orderby" => format!("SELECT id FROM things t ORDER BY {plain}, id"),
                _ => format!("SELECT id FROM things t WHERE {plain} ORDER BY id"),
            });
            let response = server
                .get(&format!("{ROOT}/things"))
                .query(option, expression)
                .await;
            let found = match response.status {
                200 => column(&response, "id"),
                _ => response.json()["error"]["message"].take(),
            };
            if found != expected {
                wrong.push(format!("{option}={expression}: {found}, not {expected}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

in_every_store!(next_links_keep_an_order_by_any_expression);

async fn next_links_keep_an_order_by_any_expression(store: Store) {
    let (sql, Fixture { server, _dataset }) = serve(store).await;
    for (order, plain) in ORDERS {
        let path = format!("{ROOT}/things?$orderby={order}");
        let found = joined(&pages(&server, &path, "odata.maxpagesize=1").await, "id");
        let expected = sql.column(&format!("SELECT id FROM things t ORDER BY {plain}, id"));
        assert_eq!(found, expected, "{order}");
    }
}

in_every_store!(aggregates_of_expressions_are_exact);

async fn aggregates_of_expressions_are_exact(store: Store) {
    let (_, Fixture { server, _dataset }) = serve(store).await;
    let measures = [
        ("price mul n with sum", json!(70.8)),
        ("n with average", json!(3)),
        ("n with countdistinct", json!(5)),
        ("length(name) with max", json!(10)),
        ("at with min", json!("1969-07-20T20:17:40Z")),
        ("chief/n with sum", json!(0)),
        ("notes/$count", json!(5)),
        ("$count", json!(7)),
    ];
    for (measure, expected) in measures {
        let apply = format!("filter(id ne 5)/aggregate({measure} as x)");
        let response = server
            .get(&format!("{ROOT}/things"))
            .query("$apply", &apply)
            .await;
        let number = |value: &Value| value.as_f64().map_or(value.clone(), Value::from);
        assert_eq!(
            number(&column(&response, "x")[0]),
            number(&expected),
            "{measure}"
        );
    }
}

#[tokio::test]
async fn an_argument_of_the_wrong_type_is_a_bad_request() {
    let (_, Fixture { server, _dataset }) = serve(Store::Sqlite).await;
    for (filter, cause) in [
        ("n eq 'x'", "'n'"),
        ("name eq 1", "'name'"),
        ("contains(n,'1')", "text"),
        ("length(n) eq 1", "length"),
        ("year(name) eq 1", "year"),
        ("name add 1 eq 2", "add"),
        ("substring(name,'x') eq ''", "substring"),
        ("name eq n", "text"),
    ] {
        let response = server
            .get(&format!("{ROOT}/things"))
            .query("$filter", filter)
            .await;
        response.expect_error(400, cause);
    }
    let float = server.get(&format!("{ROOT}/things?$filter=ratio mod 2 eq 1"));
    float.await.expect_error(501, "not a float");
}
