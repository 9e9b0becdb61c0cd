//! Functions inside one another, generated from a seed and each written twice: in OData, and in SQLite's SQL.

use caprail_tests::Store;
use caprail_tests::seed::seeded;
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use super::expressions::serve;
use super::{Fixture, ROOT, column, in_every_store};

/// An expression in both languages. `{i}`, `{t}` and `{c}` stand for an integer, a text and a condition, and `{0}`
/// for the first of them.
type Form = (&'static str, &'static str);

/// In each of these lists, the first four forms have no operand.
const INTEGERS: &[Form] = &[
    ("n", "n"),
    ("m", "m"),
    ("3", "3"),
    (
        "notes/$count",
        "(SELECT count(*) FROM notes WHERE thing = t.id)",
    ),
    ("chief/m", "(SELECT m FROM things c WHERE c.id = t.boss)"),
    ("month(at)", "CAST(strftime('%m', at) AS INTEGER)"),
    ("({i} add {i})", "({0} + {1})"),
    ("({i} sub {i})", "({0} - {1})"),
    ("({i} mul {i})", "({0} * {1})"),
    ("({i} div {i})", "({0} / {1})"),
    ("({i} mod {i})", "({0} % {1})"),
    ("length({t})", "length({0})"),
    ("indexof({t},{t})", "(instr({0}, {1}) - 1)"),
];

const TEXTS: &[Form] = &[
    ("name", "name"),
    ("part", "part"),
    ("'a'", "'a'"),
    ("' T'", "' T'"),
    (
        "chief/part",
        "(SELECT part FROM things c WHERE c.id = t.boss)",
    ),
    ("trim({t})", "trim({0})"),
    ("concat({t},{t})", "({0} || {1})"),
    ("substring({t},{i})", "substr({0}, max({1}, 0) + 1)"),
    (
        "substring({t},{i},{i})",
        "substr({0}, max({1}, 0) + 1, max({2}, 0))",
    ),
];

const CONDITIONS: &[Form] = &[
    ("ok", "coalesce(ok, 0)"),
    ("n gt 0", "coalesce(n > 0, 0)"),
    (
        "notes/any()",
        "EXISTS (SELECT 1 FROM notes WHERE thing = t.id)",
    ),
    ("due eq null", "due IS NULL"),
    ("{i} eq {i}", "{0} IS {1}"),
    ("{i} lt {i}", "coalesce({0} < {1}, 0)"),
    ("{i} in (0,1,null)", "coalesce({0} IN (0, 1), 1)"),
    ("{t} ne {t}", "{0} IS NOT {1}"),
    ("contains({t},'a')", "coalesce(instr({0}, 'a') > 0, 0)"),
    ("startswith({t},{t})", "coalesce(instr({0}, {1}) = 1, 0)"),
    ("not ({c})", "NOT ({0})"),
    ("({c} or {c})", "({0} OR {1})"),
    ("({c} and {c})", "({0} AND {1})"),
];

fn generate(forms: &[Form], depth: u32, random: &mut StdRng) -> (String, String) {
    let forms = match depth {
        0 => &forms[..4],
        _ if random.random_bool(0.8) => &forms[4..],
        _ => forms,
    };
    let (form, sql) = forms.choose(random).unwrap();
    let mut parts = form.split('{');
    let (mut odata, mut sql) = (parts.next().unwrap().to_owned(), sql.to_string());
    for (at, part) in parts.enumerate() {
        let (kind, after) = part.split_once('}').unwrap();
        let forms = match kind {
            "i" => INTEGERS,
            "t" => TEXTS,
            _ => CONDITIONS,
        };
        let operand = generate(forms, depth - 1, random);
        odata += &(operand.0 + after);
        sql = sql.replace(&format!("{{{at}}}"), &operand.1);
    }
    (odata, sql)
}

in_every_store!(nested_functions_give_the_rows_of_plain_sql);

async fn nested_functions_give_the_rows_of_plain_sql(store: Store) {
    let (sql, Fixture { server, _dataset }) = serve(store).await;
    let mut random = seeded(401);
    let mut filters: Vec<_> = (0..150)
        .map(|_| generate(CONDITIONS, 3, &mut random))
        .collect();
    // The largest that the limits allow must be no larger than a source allows.
    let nested =
        |open: &str, inner, close: &str| format!("{}{inner}{}", open.repeat(28), close.repeat(28));
    filters.extend([
        (nested("trim(", "name", ")") + " eq 'pad'", "id = 3".into()),
        (
            nested("substring(", "name", ",0)") + " eq 'tea'",
            "id = 2".into(),
        ),
        (nested("(", "n", " div 1)") + " eq 10", "n = 10".into()),
        (nested("not ", "ok", ""), "ok".into()),
        (vec!["n eq 7"; 990].join(" or "), "n = 7".into()),
    ]);
    for (filter, plain) in filters {
        // Row 5 holds numbers whose products SQLite would round.
        let expected = sql.column(&format!(
            "SELECT id FROM things t WHERE id <> 5 AND ({plain}) ORDER BY id"
        ));
        let call = server.get(&format!("{ROOT}/things"));
        let response = call
            .query("$filter", &format!("id ne 5 and ({filter})"))
            .await;
        assert_eq!(column(&response, "id"), expected, "{filter}");
    }
}
