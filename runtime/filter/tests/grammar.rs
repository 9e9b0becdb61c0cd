//! The grammar, by the rules of OData 4.01's ABNF and the precedence in its URL conventions.

use caprail_filter::{Binder, Member, Options, Resolver, quote};
use caprail_model::{
    Condition, Error, ErrorKind, Expr, Path, PatternToken, Result, Type, Value, limits, time,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// A person, with a boss and a team who are people too.
#[derive(Clone)]
struct Person;

impl Resolver for Person {
    fn member(&self, name: &str) -> Result<Member<Self>> {
        let path = Path::of(name);
        Ok(match name {
            "a" | "b" | "c" | "d" => Member::Field(path, Type::Boolean),
            "age" | "nullable" | "notes" | "any" => Member::Field(path, Type::Integer),
            "name" | "größe" => Member::Field(path, Type::Text),
            "born" => Member::Field(path, Type::Timestamp),
            "tags" => Member::Field(path, Type::List(Type::Text.into())),
            "boss" => Member::One(path, Person),
            "team" => Member::Many(path, Person),
            _ => return Err(Error::bad_request(format!("no property '{name}'"))),
        })
    }
}

/// Binds a query string whose values need no decoding.
fn bind(query: &str) -> Result<Vec<Condition>> {
    let pairs = query.split('&');
    let options = Options::parse(pairs.map(|pair| pair.split_once('=').unwrap_or((pair, ""))))?;
    let now = time::parse_timestamp("2024-03-01T12:00:00Z").unwrap_or_default();
    let mut binder = Binder::new(&options, now);
    binder.sort(&options, &Person)?;
    binder.filter(&options, &Person)
}

/// The meaning, with every operator before its operands.
fn meaning(query: &str) -> String {
    match bind(query) {
        Ok(conditions) => all(&conditions),
        Err(error) => panic!("{query}: {error}"),
    }
}

fn all(conditions: &[Condition]) -> String {
    conditions.iter().map(show).collect::<Vec<_>>().join(" ")
}

fn show(condition: &Condition) -> String {
    match condition {
        Condition::Constant(truth) => truth.to_string(),
        Condition::And(each) => format!("(and {})", all(each)),
        Condition::Or(each) => format!("(or {})", all(each)),
        Condition::Not(inner) => format!("(not {})", show(inner)),
        Condition::Compare(Expr::Field(flag), _, Expr::Literal(Value::Boolean(true))) => {
            flag.to_string()
        }
        Condition::Compare(left, how, right) => {
            format!("({} {} {})", how.name(), value(left), value(right))
        }
        Condition::In(left, items) => format!(
            "(in {} {})",
            value(left),
            Value::List(items.clone()).to_json()
        ),
        Condition::Matches(text, pattern, _) => {
            let token = |token: &PatternToken| match token {
                PatternToken::Char(c) => *c,
                PatternToken::One => '·',
                PatternToken::Run => '…',
            };
            format!(
                "(like {} {})",
                value(text),
                pattern.0.iter().map(token).collect::<String>()
            )
        }
        Condition::Any(path, inner) => format!("(any {path} {})", show(inner)),
        Condition::All(path, inner) => format!("(all {path} {})", show(inner)),
        Condition::Search { phrase, .. } => format!("<{phrase}>"),
    }
}

fn value(expr: &Expr) -> String {
    match expr {
        Expr::Field(path) => path.to_string(),
        Expr::Outer(out, path) => format!("{out}^{path}"),
        Expr::Literal(literal) => literal.to_json(),
        Expr::Count(path) => format!("#{path}"),
        Expr::Arithmetic(left, how, right) => {
            format!("({} {} {})", how.name(), value(left), value(right))
        }
        Expr::Call(function, arguments) => {
            let arguments: Vec<_> = arguments.iter().map(value).collect();
            format!("({} {})", function.name(), arguments.join(" "))
        }
    }
}

fn assert_filters(cases: &[(&str, &str)]) {
    for (filter, expected) in cases {
        assert_eq!(meaning(&format!("$filter={filter}")), *expected, "{filter}");
    }
}

#[test]
fn operators_bind_in_the_order_of_the_standard() {
    assert_filters(&[
        ("a or b and c", "(or a (and b c))"),
        ("(a or b) and not c", "(and (or a b) (not c))"),
        ("not a and b", "(and (not a) b)"),
        ("not age in (1,2)", "(not (in age [1,2]))"),
        ("age add 1 mul 2 gt 3", "(gt (add age (mul 1 2)) 3)"),
        ("age sub 1 sub 2 eq 0", "(eq (sub (sub age 1) 2) 0)"),
        (
            "age div 2 divby 3 mod 4 ne 0",
            "(ne (mod (divby (div age 2) 3) 4) 0)",
        ),
        ("-age mul 2 le -3", "(le (mul (sub 0 age) 2) -3)"),
        ("age gt 1 eq false", "(not (gt age 1))"),
        ("5 lt age", "(gt age 5)"),
        (
            "age EQ 1 AND Not(a)\tOr TRUE",
            "(or (and (eq age 1) (not a)) true)",
        ),
    ]);
}

#[test]
fn literals_keep_their_exact_values() {
    for (literal, json) in [
        ("9007199254740993", "9007199254740993"),
        ("-9223372036854775808", "-9223372036854775808"),
        ("9223372036854775808", "9223372036854775808"),
        ("+0.10", "0.10"),
        ("-1.5E-3", "-0.0015"),
        ("-INF", "\"-Infinity\""),
        ("null", "null"),
        ("''", "\"\""),
        ("'it''s (a), b'", "\"it's (a), b\""),
        ("2024-02-29", "\"2024-02-29\""),
        ("2024-03-01T12:00Z", "\"2024-03-01T12:00:00Z\""),
        (
            "2024-03-01t12:00:00.123456+05:30",
            "\"2024-03-01T06:30:00.123456Z\"",
        ),
        (
            "abcdef01-2345-6789-abcd-ef0123456789",
            "\"abcdef01-2345-6789-abcd-ef0123456789\"",
        ),
        ("binary'-_8'", "\"+/8=\""),
        (
            "now() sub duration'P1DT1H1M0.5S'",
            "\"2024-02-29T10:58:59.500Z\"",
        ),
        ("2024-02-28 add duration'P2D'", "\"2024-03-01\""),
    ] {
        assert_filters(&[(&format!("name eq {literal}"), &format!("(eq name {json})"))]);
    }
}

#[test]
fn a_name_that_starts_like_a_keyword_is_a_name() {
    assert_filters(&[
        ("nullable eq notes", "(eq nullable notes)"),
        ("boss/any eq 1", "(eq boss.any 1)"),
        ("größe eq 'L'", "(eq größe \"L\")"),
    ]);
}

#[test]
fn functions_and_lists_reach_the_model() {
    assert_filters(&[
        ("contains(name,'100%')", "(like name …100%…)"),
        (
            "StartsWith( tolower(name) , 'a_' ) eq true",
            "(like (tolower name) a_…)",
        ),
        ("endswith(name,'z') ne true", "(not (like name …z))"),
        (
            "contains(name,boss/name)",
            "(ge (indexof name boss.name) 0)",
        ),
        (r"matchesPattern(name,'^A.*b.\.$')", "(like name A…b·.)"),
        ("matchesPattern(name,'a.+')", "(like name …a·……)"),
        (
            "substring(name,1,2) eq 'x'",
            "(eq (substring name 1 2) \"x\")",
        ),
        ("name in ('a,b','it''s')", r#"(in name ["a,b","it's"])"#),
        (r#"name in ["a\"b", 'c']"#, r#"(in name ["a\"b","c"])"#),
        ("age in ()", "(in age [])"),
    ]);
}

#[test]
fn a_name_in_a_lambda_starts_from_the_row_of_its_variable() {
    assert_filters(&[
        ("team/any()", "(any team true)"),
        (
            "boss/team/all( p : p/age gt age )",
            "(all boss.team (gt age 1^age))",
        ),
        (
            "team/any(p:p/team/any(q:q/age gt p/age and q/name eq $it/name))",
            "(any team (any team (and (gt age 1^age) (eq name 2^name))))",
        ),
        ("team/any(age:age/age eq 1)", "(any team (eq age 1))"),
        ("team/$count gt 1", "(gt #team 1)"),
        ("null ne boss", "(ne boss null)"),
    ]);
}

#[test]
fn aliases_are_filled_in_and_a_missing_one_drops_no_condition() {
    assert_filters(&[
        ("name eq @n&@n='x'", "(eq name \"x\")"),
        ("@f and a&@f=age in @l&@l=[1,2]", "(and (in age [1,2]) a)"),
        ("name eq @missing", "(eq name null)"),
        ("@missing", "false"),
        ("age in @missing", "(in age [])"),
        ("contains(name,@missing)", "false"),
    ]);
}

#[test]
fn search_words_are_operators_only_where_they_join_something() {
    for (search, expected) in [
        (
            "tea milk OR NOT sugar",
            "(or (and <tea> <milk>) (not <sugar>))",
        ),
        (
            "(tea OR milk) AND \"no sugar\"",
            "(and (or <tea> <milk>) <no sugar>)",
        ),
        ("tea or milk", "(and <tea> <or> <milk>)"),
        ("NOT NOT", "(not <NOT>)"),
        ("AND OR", "(and <AND> <OR>)"),
        ("AND OR NOT", "(or <AND> <NOT>)"),
        (" o'hara 1,5;x ", "(and <o'hara> <1,5;x>)"),
        ("'\"green te'", "(and <green> <te>)"),
        ("'til", "<'til>"),
    ] {
        assert_eq!(meaning(&format!("$search={search}")), expected);
    }
}

#[test]
fn option_names_take_any_case_and_no_dollar() {
    let options = Options::parse([
        ("TOP", "5"),
        ("$Skip", "2"),
        ("id", "7"),
        (
            "expand",
            "team($search=a b;filter=name eq ';)';$count=true),boss/$count",
        ),
    ])
    .unwrap();
    assert_eq!((options.top, options.skip), (Some(5), Some(2)));
    assert_eq!(options.custom, [("id", "7")]);
    assert!(options.expand[0].options.count && options.expand[1].count_only);
    assert_eq!(
        show(options.expand[0].options.search.as_ref().unwrap()),
        "(and <a> <b>)"
    );
}

#[test]
fn what_is_valid_and_not_run_is_not_implemented() {
    for query in [
        "$filter=name has Colours.Hue'Red,Blue'",
        "$filter=name has 'Red'",
        "$filter=cast(age,Edm.String) eq '1'",
        "$filter=isof(Manager)",
        "$filter=isof(tags,Collection(Edm.String))",
        "$filter=case(age gt 0:1,age lt 0:-1,true:0) eq 1",
        "$filter=geo.length(geography'SRID=0;LineString(1 2,3 4)') gt 1",
        "$filter=time(born) lt 12:30:00.5",
        "$filter=fractionalseconds(born) eq 0",
        "$filter=born add duration'PT1H' gt now()",
        "$filter=born sub born eq 0",
        "$filter=born gt -0044-03-15",
        "$filter=hassubset(tags,[\"x\"])",
        "$filter=contains(tags,[\"x\"])",
        "$filter=tags/any(t:t eq 'x')",
        "$filter=tags/$count gt 0",
        "$filter='x' in tags",
        "$filter=[name,age] in [[\"x\",1]]",
        "$filter=boss eq {\"name\":boss/name,\"n\":[1,{}]}",
        "$filter=boss eq $it",
        "$filter=name eq $root/people('x')/name",
        "$filter=team(1)/age eq 1",
        "$filter=team/$count($filter=age gt 1;$search=x) gt 2",
        "$filter=team/$filter(age gt 1)/$count gt 2",
        "$filter=team/Staff.Manager/any()",
        "$filter=team/any(p:team/any())",
        "$filter=boss/Staff.Rank(of=@x,at=1) eq 1",
        "$filter=age/@Measures.Unit#short eq 'y'",
        "$filter=@Messages/any(m:true)",
        "$filter=(age gt 1) eq (age lt 5)",
        "$filter=matchesPattern(name,'[a-z]+')",
        "$orderby=age ge notes desc",
        "$select=Staff.*",
        "$select=tags($top=2;$orderby=$this desc)",
        "$select=Staff.Rank(of,at)",
        "$expand=team/$ref($top=1)",
        "$expand=*/$ref",
        "$expand=$value",
        "$expand=boss($levels=max)",
        "$compute=age mul 2 as double,year(born) as y",
        "$apply=topcount(2,age)/filter(a)",
        "$apply=concat(filter(name eq ')'),identity)",
        "$apply=groupby((rollup(name,age)))",
        "$apply=groupby((name),filter(a)/aggregate($count as n))",
        "$apply=aggregate(age with sum from name with max as n)",
        "$apply=aggregate(age with Stats.median as n)",
        "$deltatoken=x",
    ] {
        let error = bind(query).unwrap_err();
        assert_eq!(error.kind, ErrorKind::NotImplemented, "{query}: {error}");
    }
}

#[test]
fn what_is_malformed_is_refused_at_its_position() {
    for (query, message) in [
        ("$filter=", "$filter, position 1: expected a value"),
        ("$filter=größe eq", "position 9: expected a value"),
        ("$filter=age = 1", "position 5: expected an operator"),
        ("$filter=(a or b", "position 8: expected ')'"),
        (
            "$filter=name eq 'it's'",
            "position 13: expected an operator",
        ),
        (
            "$filter=name eq 'x",
            "position 9: this text has no closing quote",
        ),
        (
            "$filter=name eq \"x\"",
            "position 9: text goes in single quotes",
        ),
        ("$filter=age eq 1L", "position 8: '1L' is neither"),
        ("$filter=age eq 1e99999", "at most 1000 digits"),
        ("$filter=born eq 2023-02-29", "'2023-02-29' is neither"),
        ("$filter=born eq 2024-03-01T12:00 05:30", "as %2B"),
        (
            "$filter=born eq datetime'2024-03-01'",
            "write dates, times and guids bare",
        ),
        (
            "$filter=born gt now() sub duration'1D'",
            "a duration is written like",
        ),
        ("$filter=a and nope eq 1", "position 7: no property 'nope'"),
        ("$filter=not name eq 'x'", "put it in parentheses"),
        ("$filter=age", "expected a condition"),
        ("$filter=team/age eq 1", "write team/any(x: x/age"),
        ("$filter=team/all()", "position 10: expected a variable"),
        ("$filter=boss/any()", "need a collection"),
        ("$filter=any()", "'any' not supported"),
        ("$filter=contians(name,'x')", "did you mean 'contains'?"),
        ("$filter=length(name,1) eq 1", "arguments is 1"),
        ("$filter=cast(age,Edm.String) eq", "expected a value"),
        ("$filter=a&filter=b", "$filter is given twice"),
        ("$filtre=a", "did you mean '$filter'?"),
        ("$orderby=age up", "position 5: expected an operator"),
        ("$top=-1", "expected a whole number"),
        ("$skip=99999999999999999999", "expected a whole number"),
        ("$count", "expected true or false"),
        ("$search=\"tea", "no closing quote"),
        ("$search=(tea", "expected ')'"),
        ("$select=name,", "expected a property"),
        ("$expand=team($search=te(a)", "expected ')'"),
        (
            "$expand=team/$ref($select=name)",
            "$select cannot follow $ref",
        ),
        ("$expand=team/$count($top=1)", "$top cannot follow $count"),
        ("$expand=boss($levels=02)", "expected a number from 1"),
        ("$apply=aggregate(age with sum)", "expected 'as'"),
        ("$apply=aggregate(age with avg as n)", "average"),
        ("$apply=groupby(name)", "position 9: expected '('"),
        ("$apply=topcount(2,age", "expected ')'"),
    ] {
        let error = bind(query).unwrap_err();
        assert_eq!(error.kind, ErrorKind::BadRequest, "{query}: {error}");
        assert!(error.message.contains(message), "{query}: {error}");
    }
}

#[test]
fn the_limits_themselves_are_allowed() {
    let deep = format!("{}age eq 1{}", "not (".repeat(16), ")".repeat(16));
    let parenthesised = format!("{}a{}", "(a or ".repeat(32), ")".repeat(32));
    let list = format!("age in ({})", vec!["1"; limits::LIST_ITEMS].join(","));
    let wide = vec!["age eq 1"; limits::LIST_ITEMS].join(" or ");
    for filter in [deep, parenthesised, list, wide] {
        bind(&format!("$filter={filter}")).unwrap();
    }
}

#[test]
fn hostile_sizes_are_refused_by_the_name_of_their_limit() {
    let doubling = (0..15).map(|n| format!("&@a{n}=@a{m} or @a{m} or @a{m}", m = n + 1));
    for (query, limit) in [
        (
            format!("$filter=name eq '{}'", "x".repeat(20_000)),
            "limit of 16384",
        ),
        (
            format!("$filter=age in ({}1)", "1,".repeat(1_000)),
            "limit of 1000",
        ),
        (
            format!("$filter={}a", "a or ".repeat(1_000)),
            "limit of 1000",
        ),
        (format!("$search={}", "a ".repeat(1_001)), "limit of 1000"),
        (
            format!("$filter=age eq {}", "9".repeat(1_001)),
            "1000 digits",
        ),
        ("$filter=@a&@a=@b&@b=@a".into(), "limit of 32"),
        (
            format!("$filter=@a0{}", doubling.collect::<String>()),
            "limit of 65536",
        ),
    ] {
        let error = bind(&query).unwrap_err();
        assert!(error.message.contains(limit), "{limit}: {error}");
    }
}

/// Each way to nest: the option, and what is repeated.
const OPENERS: [(&str, &str); 16] = [
    ("$filter=", "("),
    ("$filter=", "not "),
    ("$filter=", "-"),
    ("$filter=", "["),
    ("$filter=", "{\"a\":"),
    ("$filter=", "trim("),
    ("$filter=", "1 add "),
    ("$filter=", "a in ("),
    ("$filter=", "case(a:"),
    ("$filter=", "team/any(p:"),
    ("$filter=", "t/$count(filter="),
    ("$search=", "("),
    ("$search=", "NOT "),
    ("$expand=", "t(expand="),
    ("$apply=", "groupby((a),"),
    ("$apply=", "concat("),
];

const TOKENS: [&str; 40] = [
    "(",
    ")",
    "[",
    "]",
    "{",
    "}",
    ",",
    ";",
    ":",
    "/",
    "'",
    "\"",
    "\\",
    "=",
    "-",
    ".",
    "*",
    "@x",
    " ",
    " eq ",
    " and ",
    "not ",
    " in ",
    " add ",
    " as ",
    " with ",
    "age",
    "team",
    "any",
    "$count",
    "$filter",
    "é",
    "𝄞",
    "12",
    "2024-03-01",
    "T12:00",
    "duration",
    "P1D",
    "groupby",
    "contains",
];

/// A formula over the flags a to d: its text with no needless parenthesis, its meaning, and how tightly it binds.
fn formula() -> impl Strategy<Value = (String, String, u8)> {
    let within = |(text, _, level): &(String, String, u8), least| match *level < least {
        true => format!("({text})"),
        false => text.clone(),
    };
    "[a-d]"
        .prop_map(|flag| (flag.clone(), flag, 2))
        .prop_recursive(6, 40, 3, move |inner| {
            let operands = prop::collection::vec(inner.clone(), 2..4);
            let joined = (operands, 0..2_u8).prop_map(move |(operands, level)| {
                let word = ["or", "and"][usize::from(level)];
                let texts: Vec<_> = operands.iter().map(|it| within(it, level + 1)).collect();
                let meanings: Vec<_> = operands.into_iter().map(|it| it.1).collect();
                (
                    texts.join(&format!(" {word} ")),
                    format!("({word} {})", meanings.join(" ")),
                    level,
                )
            });
            let negated = inner.prop_map(move |it| {
                (
                    format!("not {}", within(&it, 2)),
                    format!("(not {})", it.1),
                    2,
                )
            });
            prop_oneof![joined, negated]
        })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1_000,
        rng_seed: RngSeed::Fixed(401),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_formula_means_what_was_written((text, expected, _) in formula()) {
        prop_assert_eq!(meaning(&format!("$filter={text}")), expected);
    }

    #[test]
    fn quoted_text_stays_text(text in "[^&]*|['() ,a]*") {
        let expected = format!("(eq name {})", Value::from(text.as_str()).to_json());
        prop_assert_eq!(meaning(&format!("$filter=name eq {}", quote(&text))), expected);
    }

    #[test]
    fn every_way_to_nest_stops_at_the_limit(
        (option, opener) in prop::sample::select(&OPENERS[..]),
        depth in 40..1_000_usize,
    ) {
        let error = bind(&format!("{option}{}", opener.repeat(depth))).unwrap_err();
        prop_assert!(error.message.contains("limit of 32"), "{error}");
    }

    #[test]
    fn any_text_is_bound_or_refused_at_a_position(
        option in "\\$(filter|search|orderby|select|expand|apply)",
        tokens in prop::collection::vec(prop::sample::select(&TOKENS[..]), 0..12),
    ) {
        if let Err(error) = bind(&format!("{option}={}", tokens.concat())) {
            prop_assert!(error.message.starts_with(&format!("{option}, position ")), "{error}");
        }
    }
}
