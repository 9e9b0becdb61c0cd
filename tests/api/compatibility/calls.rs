//! The Rust client's calls. Between them they hold every variant of a request, so each is pinned on the wire and in cursors.

use caprail_model::documents::{self, Edit, Filter, Pushed, Test};
use caprail_model::wire::Call;
use caprail_model::*;

use super::scenario::MEMOS;

const COMPARISONS: [Comparison; 6] = {
    use Comparison::*;
    [Eq, Ne, Gt, Ge, Lt, Le]
};
/// What a cursor's digest must escape.
const ODD_TEXT: &str = "it's \"é\" \\ \n\t\u{1}\u{7f}e\u{301}\u{a0}\u{200b}𝄞";

fn path(dotted: &str) -> Path {
    Path(dotted.split('.').map(Name::from).collect())
}

fn field(dotted: &str) -> Expr {
    Expr::Field(path(dotted))
}

fn only(name: &str) -> Selection {
    let fields = Some(vec![name.into()]);
    Selection {
        fields,
        expand: Vec::new(),
    }
}

fn execute(action: &str, operation: Operation) -> Call {
    Call::Execute(Request::new(action, operation))
}

fn decimal(digits: &str) -> Value {
    Value::Decimal(Decimal::parse(digits).unwrap())
}

fn instant(text: &str) -> Value {
    Value::Timestamp(time::parse_timestamp(text).unwrap())
}

fn comparisons() -> Vec<Condition> {
    let literals = [
        ("sold", true.into()),
        ("price", decimal("20.10")),
        ("price", Value::Null),
        ("weight", Value::Float(0.1)),
        ("weight", Value::Float(2.0)),
        ("weight", Value::Float(-1.5e300)),
        ("name", ODD_TEXT.into()),
        ("due", Value::Date(time::parse_date("2024-03-01").unwrap())),
        ("made", instant("2024-03-01T06:30:00.123456Z")),
        ("made", instant("2024-03-01T06:30:00.5Z")),
        ("made", instant("2024-03-01")),
        ("photo", Value::Bytes(vec![0, 255])),
    ];
    let equal = literals.map(|(name, value)| Condition::field(path(name), Comparison::Eq, value));
    let ordered = COMPARISONS.map(|comparison| Condition::field(path("id"), comparison, -1));
    equal.into_iter().chain(ordered).collect()
}

fn computations() -> Vec<Condition> {
    use Arithmetic::*;
    use Function::*;
    let number = |number: i64| Expr::Literal(number.into());
    let sums = [Add, Sub, Mul, Div, DivBy, Mod]
        .map(|operator| Expr::Arithmetic(field("maker_id").into(), operator, number(2).into()));
    let calls = Function::NAMES.map(|(function, _)| {
        let arguments = match function {
            ToLower | ToUpper | Trim | Length => vec![field("name")],
            Concat | IndexOf => vec![field("name"), field("name")],
            Substring => vec![field("name"), number(1)],
            Round | Floor | Ceiling => vec![field("price")],
            _ => vec![field("made")],
        };
        Expr::Call(function, arguments)
    });
    let is_null = |expr| Condition::Compare(expr, Comparison::Eq, Expr::Literal(Value::Null));
    sums.into_iter().chain(calls).map(is_null).collect()
}

fn connectives() -> Vec<Condition> {
    let outer = Condition::Compare(field("id"), Comparison::Eq, Expr::Outer(1, path("id")));
    let count = Expr::Count(path("maker.items"));
    vec![
        !Condition::And(vec![Condition::Constant(false)]),
        Condition::In(field("id"), vec![1.into(), 2.into()]),
        Condition::Matches(field("name"), Pattern::like("a_'\"é%"), Case::Exact),
        Condition::Matches(field("name"), Pattern::contains(ODD_TEXT), Case::Ignored),
        Condition::Any(path("maker.items"), outer.clone().into()),
        Condition::All(path("maker.items"), outer.into()),
        Condition::Compare(count, Comparison::Gt, Expr::Literal(0.into())),
        Condition::search("blue night"),
    ]
}

/// Each takes the cursor of its first page.
pub fn lists() -> Vec<impl Fn(Option<String>) -> Call> {
    let filtered = |conditions| Query {
        select: only("name"),
        filter: Some(Condition::Or(conditions)),
        ..Query::default()
    };
    let mut sorted = filtered(vec![Condition::Constant(true)]);
    let order = [
        ("maker.name", Direction::Descending),
        ("price", Direction::Ascending),
    ];
    sorted.sort = Vec::from(order.map(|(by, direction)| Sort {
        by: field(by),
        direction,
    }));
    sorted.select.expansion("maker").query.select = only("name");
    let aggregation = Some(Aggregation {
        group: vec![path("maker_id")],
        metrics: (Aggregate::ALL.into_iter())
            .map(|function| Metric::new(function, Some(path("price"))))
            .chain([Metric::new(Aggregate::Count, None)])
            .collect(),
        having: Some(Condition::field(path("count"), Comparison::Ge, 1)),
    });
    let grouped = Query {
        aggregation,
        ..Query::default()
    };
    let mut computed = computations();
    computed.push(Condition::Constant(true));
    let queries = [
        filtered(comparisons()),
        filtered(computed),
        filtered(connectives()),
        sorted,
        grouped,
    ];
    let list = |query: Query| {
        move |after| {
            let mut query = query.clone();
            (query.page.limit, query.page.count, query.page.after) = (Some(1), true, after);
            execute("items", Operation::List(query))
        }
    };
    queries.map(list).into()
}

/// With the status of each.
pub fn reads() -> Vec<(u16, Call)> {
    let get = |key| Operation::Get {
        key,
        select: Selection::default(),
        versioned: true,
    };
    let mut greeting = Request::new("greeting", Operation::Render);
    greeting.arguments.set("who", "you".into());
    let mut too_long = Query::default();
    too_long.page.limit = Some(51);
    vec![
        (200, execute("items", get(vec![1.into()]))),
        (200, execute("stock", get(Vec::new()))),
        (200, execute("makers", Operation::Export(Query::default()))),
        (200, execute("items", Operation::Explain(Query::default()))),
        (200, Call::Execute(greeting)),
        (404, execute("items", get(vec![7.into()]))),
        (400, execute("makers", Operation::List(too_long))),
    ]
}

/// With the status of each.
pub fn writes() -> Vec<(u16, Call)> {
    let attrs = Value::json_document(r#"{"a":1}"#).unwrap();
    let row = Record::from_iter([("id", 6.into()), ("name", "nail".into()), ("attrs", attrs)]);
    let update = |mode, precondition| Operation::Update {
        key: vec![6.into()],
        values: Record::from_iter([("name", "tack")]),
        mode,
        precondition,
        select: only("name"),
    };
    let all = [
        Operation::Create {
            rows: vec![row],
            select: only("id"),
        },
        update(Update::Patch, Precondition::None),
        update(Update::Replace, Precondition::None),
    ];
    let stale = Precondition::OneOf(vec![Version("stale".into())]);
    let delete = Operation::Delete {
        key: vec![6.into()],
        precondition: Precondition::None,
        select: only("name"),
    };
    vec![
        (
            200,
            Call::Transact(all.map(|it| Request::new("items", it)).into()),
        ),
        (412, execute("items", update(Update::Patch, stale))),
        (200, execute("items", delete)),
        (200, execute("weigh", Operation::Run)),
    ]
}

/// It sees one event, so the frames do not depend on how events are batched.
pub fn watch(after: &str) -> Call {
    Call::Watch(Watch {
        action: "items".into(),
        select: only("sold"),
        filter: Some(Condition::field(path("id"), Comparison::Eq, 1)),
        after: Some(after.into()),
        snapshot: false,
    })
}

pub fn executions(id: &str) -> [Call; 3] {
    let operations = [
        Operation::Executions(Paging::default()),
        Operation::Execution(id.into()),
        Operation::Execute,
    ];
    operations.map(|operation| execute("echo", operation))
}

pub fn on_memos(operation: documents::Operation) -> Call {
    Call::Documents(documents::Request {
        collection: MEMOS.into(),
        operation,
    })
}

fn filter(field: &str, test: Test) -> Filter {
    let field = field.into();
    Filter { field, test }
}

pub fn document_query(after: Option<&str>) -> Call {
    let values = vec![
        "t".into(),
        Value::List(vec![decimal("1.50"), Value::Null]),
        Record::from_iter([("a", ODD_TEXT), ("b", "")]).into(),
        Value::json_document("[true]").unwrap(),
    ];
    on_memos(documents::Operation::Query(documents::Query {
        filters: vec![
            filter("topic", Test::In(values)),
            filter("rank", Test::Exists(true)),
            filter("rank", Test::Compare(Comparison::Ne, 0.into())),
        ],
        order: vec![("rank".into(), Direction::Ascending)],
        limit: Some(3),
        after: after.map(Name::from),
        show_deleted: true,
    }))
}

pub fn documents(checkpoint: &str) -> Vec<Call> {
    use documents::Operation::*;
    let data = |n: i64| Record::from_iter([("n", n)]);
    let first_version = vec![filter("version", Test::Compare(Comparison::Eq, 1.into()))];
    let pushed = |id: &str, data| Pushed {
        id: id.into(),
        data,
        base_version: 9,
    };
    let operations = [
        Get("m2".into(), first_version.clone()),
        Pull {
            checkpoint: Some(checkpoint.into()),
            limit: Some(1),
        },
        Create(Some("c".into()), data(1)),
        Write("c".into(), Edit::Patch(data(2)), first_version),
        Write("c".into(), Edit::Replace(data(3)), Vec::new()),
        Write("c".into(), Edit::Delete, Vec::new()),
        Push(vec![pushed("m1", Some(data(4))), pushed("m3", None)]),
    ];
    operations.map(on_memos).into()
}
