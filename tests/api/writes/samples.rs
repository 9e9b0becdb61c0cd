//! Each database's types, with values that are easily lost.

use caprail_tests::Kind;

use Sample::{Altered, Same, Stored};

#[derive(Clone, Copy, Debug)]
pub enum Sample {
    /// A literal, and the JSON that must store the same.
    Same(&'static str, &'static str),
    /// A literal that another program has stored.
    Stored(&'static str),
    /// JSON that the column cannot hold as it is.
    Altered(&'static str),
}

/// A column's declaration, and values for it.
pub type Samples = (&'static str, &'static [Sample]);

pub const POSTGRES_TYPES: &str = "
    CREATE TYPE mood AS ENUM ('sad', 'ok');
    CREATE DOMAIN price AS numeric(8, 3);
    CREATE TYPE pair AS (a int, b text);
    CREATE EXTENSION citext;";

pub fn of(kind: Kind) -> Vec<Samples> {
    match kind {
        Kind::Postgres => POSTGRES.to_vec(),
        Kind::MariaDb => [MYSQL_FAMILY, MARIADB].concat(),
        Kind::Mysql => [MYSQL_FAMILY, MYSQL].concat(),
        Kind::Sqlite => SQLITE.to_vec(),
    }
}

#[rustfmt::skip]
const POSTGRES: &[Samples] = &[
    ("boolean", &[Same("true", "true"), Same("false", "false")]),
    ("smallint", &[Same("-32768", "-32768"), Altered("32768"), Altered("1.5")]),
    ("bigint", &[Same("9223372036854775807", "9223372036854775807")]),
    ("numeric", &[Same("0.000000000000000000000000000012", "0.000000000000000000000000000012"), Stored("'NaN'"), Stored("2.500")]),
    ("numeric(5,2)", &[Same("1.23", "1.23"), Altered("1.239"), Altered("1000")]),
    ("price", &[Same("2.5", "2.5"), Altered("2.5001")]),
    ("numeric(5,2)[]", &[Same("'{1.23,NULL}'", "[1.23,null]"), Altered("[1.239]"), Stored("'[5:6]={1,2}'")]),
    ("money", &[Same("12.3", "12.3"), Altered("1.239")]),
    ("money[]", &[Same("'{1.5}'", "[1.5]"), Altered("[1.239]")]),
    ("real", &[Same("52.520008", "52.520008"), Stored("'NaN'"), Stored("'-0'")]),
    ("double precision", &[Same("0.30000000000000004", "0.30000000000000004"), Stored("'-Infinity'")]),
    ("text", &[Same("' a 𝄞 '", r#"" a 𝄞 ""#), Same("''", r#""""#)]),
    ("varchar(3)", &[Same("'abc'", r#""abc""#), Altered(r#""abc ""#)]),
    ("varchar(3)[]", &[Same("'{abc}'", r#"["abc"]"#), Altered(r#"["abc "]"#)]),
    ("char(4)", &[Same("'ab'", r#""ab""#), Altered(r#""abcde""#)]),
    ("name", &[Same("'n'", r#""n""#), Altered(r#""nnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnn""#)]),
    (r#""char""#, &[Same("'c'", r#""c""#), Altered(r#""cd""#)]),
    ("citext", &[Same("'Tea'", r#""Tea""#), Same("'tea'", r#""tea""#)]),
    ("mood", &[Same("'ok'", r#""ok""#), Altered(r#""OK""#)]),
    ("uuid", &[Same("'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'", r#""a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11""#)]),
    ("date", &[Same("'2024-02-29'", r#""2024-02-29""#), Stored("'infinity'"), Stored("'0044-03-15 BC'"), Stored("'20244-01-01'")]),
    ("timestamp", &[Same("'2024-03-01 06:30:00.123456'", r#""2024-03-01T06:30:00.123456Z""#), Stored("'-infinity'")]),
    ("timestamptz", &[Same("'2024-03-01 15:30:00'", r#""2024-03-01T06:30:00Z""#), Stored("'infinity'")]),
    ("time", &[Same("'24:00:00'", r#""24:00:00""#), Altered(r#""10:00+02""#), Altered(r#""2024-01-01 10:00""#)]),
    ("timetz", &[Altered(r#""2024-01-01 10:00+01""#), Same("'10:00:00+02'", r#""10:00:00+02""#)]),
    ("interval", &[Same("'1 mon -1 days'", r#""1 mon -1 days""#), Same("'720:00:00'", r#""720:00:00""#), Same("'30 days'", r#""30 days""#)]),
    ("interval year", &[Same("'2 years'", r#""2 years""#), Altered(r#""2 years 1 day""#)]),
    ("tstzrange", &[Same("'[2024-03-01 00:00+00,)'", r#""[2024-03-01 00:00+00,)""#), Same("'empty'", r#""empty""#)]),
    ("int4range", &[Same("'[1,5)'", r#""[1,5)""#)]),
    ("inet", &[Same("'10.0.0.9'", r#""10.0.0.9""#), Same("'10.0.0.9/8'", r#""10.0.0.9/8""#)]),
    ("cidr", &[Same("'10.0.0.0/8'", r#""10.0.0.0/8""#)]),
    ("macaddr", &[Same("'08:00:2b:01:02:03'", r#""08:00:2b:01:02:03""#)]),
    ("bit(4)", &[Same("'0101'", r#""0101""#), Altered(r#""01""#)]),
    ("varbit", &[Same("'1'", r#""1""#)]),
    ("point", &[Same("'(0.1,2)'", r#""(0.1,2)""#)]),
    ("pair", &[Same("'(1,x)'", r#""(1,x)""#)]),
    ("tsvector", &[Same("'a:1 b:2'", r#""a:1 b:2""#)]),
    ("xml", &[Same("'<a>1</a>'", r#""<a>1</a>""#)]),
    ("bytea", &[Same(r"'\x00ff10'", r#""AP8Q""#)]),
    ("json", &[Same(r#"'{"a":1.0}'"#, r#"{"a":1.0}"#), Stored(r#"'{ "b" : 1,  "a": [ ] }'"#), Stored("'null'")]),
    ("jsonb", &[Same("'[12345678901234567890.5]'", "[12345678901234567890.5]"), Stored("'null'")]),
    ("jsonb[]", &[Same("ARRAY['1'::jsonb]", "[1]"), Stored("ARRAY['null'::jsonb, NULL]")]),
    ("int[]", &[Same("'{{1,2},{3,NULL}}'", "[[1,2],[3,null]]"), Same("'{}'", "[]"), Stored("'[0:1]={7,8}'")]),
    ("text[]", &[Same(r#"'{"NULL",NULL}'"#, r#"["NULL",null]"#)]),
];

#[rustfmt::skip]
const MYSQL_FAMILY: &[Samples] = &[
    ("BOOLEAN", &[Same("true", "true"), Same("false", "false"), Stored("2"), Stored("-1")]),
    ("TINYINT", &[Same("-128", "-128"), Altered("128")]),
    ("INT(5) ZEROFILL", &[Same("42", "42"), Altered("-1")]),
    ("BIGINT UNSIGNED", &[Same("18446744073709551615", "18446744073709551615")]),
    ("BIT(1)", &[Same("true", "true")]),
    ("BIT(9)", &[Same("257", "257"), Altered("512")]),
    ("BIT(64)", &[Same("5", "5"), Same("18446744073709551615", "18446744073709551615")]),
    ("YEAR", &[Same("2024", "2024"), Altered("24"), Stored("0")]),
    ("DECIMAL(5,2)", &[Same("1.23", "1.23"), Altered("1.239")]),
    ("DECIMAL(65,30)", &[Same("0.000000000000000000000000000001", "0.000000000000000000000000000001")]),
    ("FLOAT", &[Same("0.5", "0.5"), Same("52.520008", "52.520008"), Stored("16777215")]),
    ("DOUBLE", &[Same("0.30000000000000004", "0.30000000000000004")]),
    ("VARCHAR(3)", &[Same("'a𝄞 '", r#""a𝄞 ""#), Same("'A𝄞 '", r#""A𝄞 ""#), Altered(r#""abc ""#)]),
    ("CHAR(4)", &[Same("'ab'", r#""ab""#)]),
    ("VARCHAR(9) CHARACTER SET latin1", &[Same("'né'", r#""né""#)]),
    ("MEDIUMTEXT", &[Same("' a '", r#"" a ""#)]),
    ("ENUM('sad', 'ok', '1')", &[Same("'ok'", r#""ok""#), Same("'1'", r#""1""#), Altered(r#""OK""#), Altered(r#""2""#)]),
    ("SET('a', 'b')", &[Same("'a,b'", r#""a,b""#), Same("''", r#""""#), Altered(r#""3""#)]),
    ("DATE", &[Same("'1000-01-01'", r#""1000-01-01""#), Stored("'0000-00-00'"), Stored("'2024-00-10'")]),
    ("DATETIME(6)", &[Same("'2024-03-01 06:30:00.123456'", r#""2024-03-01T06:30:00.123456Z""#), Stored("'0000-00-00 00:00:00'")]),
    ("TIMESTAMP(3) NULL", &[Same("'2024-03-01 15:30:00.5'", r#""2024-03-01T06:30:00.500Z""#), Stored("'0000-00-00 00:00:00'")]),
    ("TIME(2)", &[Same("'-838:59:59.00'", r#""-838:59:59.00""#), Altered(r#""2024-01-01 10:00:00""#)]),
    ("BINARY(3)", &[Same("x'00ff10'", r#""AP8Q""#), Altered(r#""AA==""#)]),
    ("BLOB", &[Same("x'00ff10'", r#""AP8Q""#), Same("x''", r#""""#)]),
    ("GEOMETRY", &[Stored("ST_GeomFromText('POINT(52.5 13.4)', 4326)")]),
    ("POINT", &[Same("POINT(1, 2)", r#""POINT(1 2)""#)]),
    ("JSON", &[Same(r#"'{"a":[1]}'"#, r#"{"a":[1]}"#), Stored("'null'"), Stored(r#"'{"b": 1.0,   "a": 2}'"#)]),
];

#[rustfmt::skip]
const MARIADB: &[Samples] = &[
    ("UUID", &[Same("'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'", r#""a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11""#)]),
    ("INET6", &[Same("'2001:db8::1'", r#""2001:db8::1""#)]),
];

#[rustfmt::skip]
const MYSQL: &[Samples] = &[
    ("JSON", &[Same("'[18446744073709551615]'", "[18446744073709551615]"), Altered("[12345678901234567890.5]")]),
    ("POINT SRID 4326", &[Same("ST_GeomFromText('POINT(52.5 13.4)', 4326)", r#""POINT(52.5 13.4)""#)]),
];

#[rustfmt::skip]
const SQLITE: &[Samples] = &[
    ("BOOLEAN", &[Same("true", "true"), Stored("2"), Stored("'yes'"), Stored("'maybe'")]),
    ("INTEGER", &[Same("-9223372036854775807", "-9223372036854775807"), Stored("'many'"), Stored("1.5"), Stored("x'00ff'")]),
    ("REAL", &[Same("0.30000000000000004", "0.30000000000000004"), Stored("9e999")]),
    ("NUMERIC(10,2)", &[Same("1.23", "1.23"), Altered("1.239"), Stored("0.1 + 0.2"), Stored("1.239")]),
    ("NUMERIC", &[Same("9007199254740993", "9007199254740993"), Altered("0.12345678901234567891")]),
    ("TEXT", &[Same("'01234'", r#""01234""#), Stored("x'00ff'")]),
    ("TEXT COLLATE NOCASE", &[Same("'Tea'", r#""Tea""#), Same("'tea'", r#""tea""#)]),
    ("STRING", &[Same("'a1'", r#""a1""#), Same("'1234'", r#""1234""#), Same("'1.5'", r#""1.5""#), Altered(r#""01234""#), Altered(r#""1e3""#), Altered(r#""1.50""#), Altered(r#"" 7""#)]),
    ("UUID", &[Same("'a0ee'", r#""a0ee""#), Altered(r#""12e4""#)]),
    ("TIME", &[Same("'10:30'", r#""10:30""#), Altered(r#""0930""#)]),
    ("DATE", &[Same("'2024-02-29'", r#""2024-02-29""#), Stored("'2021-01-02 10:00'"), Stored("'someday'")]),
    ("DATETIME", &[Same("'2024-03-01 06:30:00'", r#""2024-03-01T06:30:00Z""#), Stored("1709274600123"), Stored("2460370.5"), Stored("'2024-03-01T12:00:00+05:30'")]),
    ("BLOB", &[Same("x'00ff10'", r#""AP8Q""#), Stored("'text'")]),
    ("JSON", &[Same(r#"'{"a":1}'"#, r#"{"a":1}"#), Stored("'null'"), Stored(r#"'{ "a" : 2 }'"#), Stored("'not json'")]),
    ("JSONB", &[Stored("jsonb('[1]')")]),
    ("", &[Stored("42"), Stored("'loose'"), Stored("1.5")]),
];
