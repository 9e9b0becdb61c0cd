//! Every sortable type of each database, with values at its extremes.

use caprail_tests::Kind;

pub struct Sample {
    pub declaration: &'static str,
    /// Expressions of SQL, separated by semicolons. `{N}` stands for so many times the letter a.
    values: &'static str,
    /// What plain SQL sorts and compares by, where `{}` is the column.
    pub oracle: &'static str,
}

impl Sample {
    pub fn values(&self) -> Vec<String> {
        let mut values = self.values.to_owned();
        for length in [300, 1100, 2500, 5000] {
            values = values.replace(&format!("{{{length}}}"), &"a".repeat(length));
        }
        values
            .split(';')
            .map(|value| value.trim().to_owned())
            .collect()
    }

    const fn by(self, oracle: &'static str) -> Self {
        Self { oracle, ..self }
    }
}

const fn of(declaration: &'static str, values: &'static str) -> Sample {
    Sample {
        declaration,
        values,
        oracle: "{}",
    }
}

pub fn of_kind(kind: Kind) -> Vec<&'static Sample> {
    let lists: &[&[Sample]] = match kind {
        Kind::Sqlite => &[SQLITE],
        Kind::Postgres => &[POSTGRES],
        Kind::MariaDb => &[MYSQL_FAMILY, MARIADB],
        Kind::Mysql => &[MYSQL_FAMILY, MYSQL],
    };
    lists.iter().copied().flatten().collect()
}

const BIGINTS: &str =
    "-9223372036854775807 - 1; -1; 0; 9007199254740992; 9007199254740993; 9223372036854775807";
const DOUBLES: &str = "-1.7976931348623157e308; -1e-300; 0; 1e-300; 0.1; 0.30000000000000004; 0.3; 1.7976931348623157e308";
const SINGLES: &str =
    "-3.4e38; 0; 1.2e-38; 0.1; 52.520008; 52.52; 52.520012; 16777216; 16777218; 3.4e38";
const SHORT_TEXTS: &str = "''; ' '; 'a'; 'A'; 'a '; 'a\t'; 'á'; 'b'; 'Z'; 'ß'; 'ss'; '10'; '9'";
const TEXTS: &str = "''; 'a'; 'A'; 'a '; 'é'; '😀'; '😎'; '{300}c'; '{300}b'; '{1100}c'; '{1100}b'; '{1100}B'; '{2500}c'; '{2500}b'";
const LONGEST: &str = "'a'; 'b'; '{5000}c'; '{5000}b'; '{5000}d'; '{2500}'";
const UUIDS: &str = "'00000000-0000-0000-0000-000000000000'; 'ffffffff-0000-1000-8000-000000000001'; \
    '00000001-0000-1000-8000-ffffffffffff'; 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'";
const LEVELS: &str = "'low'; 'medium'; 'high'; 'it''s, \\ too'; '1'";
const INSTANTS: &str = "'-infinity'; '4713-01-01 00:00:00 BC'; '0001-12-31 23:59:59.5 BC'; '0001-01-01'; \
    '2024-03-01 06:30:00.000001'; '2024-03-01 06:30:00'; '9999-12-31 23:59:59.999999'; '20244-02-29 12:00'; \
    '294276-12-30 23:59:59.999999'; 'infinity'";

pub const POSTGRES_TYPES: &str = r"
    CREATE EXTENSION citext; CREATE EXTENSION ltree; CREATE EXTENSION hstore;
    CREATE SCHEMA other;
    CREATE TYPE level AS ENUM ('low', 'high', 'it''s, \ too', '1');
    ALTER TYPE level ADD VALUE 'medium' BEFORE 'high';
    CREATE TYPE other.size AS ENUM ('small', 'large', 'huge');
    CREATE DOMAIN grade AS level;
    CREATE TYPE pair AS (a int, b varchar);
    CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false)";

const POSTGRES: &[Sample] = &[
    of("boolean", "true; false"),
    of("smallint", "-32768; 0; 32767"),
    of("bigint", BIGINTS),
    of(
        "numeric",
        "-1e100; -1e-100; 0; 1.0; 1.00; 1e100; 1e100 + 1; 1e-3000; 'NaN'",
    ),
    of("numeric(10, 2)", "-99999999.99; 0; 0.01; 9; 10"),
    of(
        "money",
        "'-92233720368547758.08'; '0'; '9'; '10'; '92233720368547758.07'",
    ),
    of("real", SINGLES),
    of("float8", DOUBLES),
    of("float8", "'-Infinity'; '-0'; 0; 'Infinity'; 'NaN'"),
    of("text", TEXTS),
    of("text", LONGEST),
    of(r#"text COLLATE "en-x-icu""#, SHORT_TEXTS),
    of("text COLLATE caseless", SHORT_TEXTS),
    of("char(3)", SHORT_TEXTS),
    of("citext", SHORT_TEXTS),
    of("name", SHORT_TEXTS),
    of("uuid", UUIDS),
    of(
        "bytea",
        r"''; '\x00'; '\x0000'; '\x7f'; '\xff'; '{5000}c'; '{5000}b'",
    ),
    of(
        "date",
        "'-infinity'; '4713-01-01 BC'; '0001-02-29 BC'; '0001-01-01'; '2024-03-01'; '9999-12-31'; '10000-01-01'; \
         '20244-02-29'; '300000-01-01'; '5874897-12-31'; 'infinity'",
    ),
    of("timestamp", INSTANTS),
    of("timestamptz", INSTANTS),
    of(
        "time",
        "'00:00'; '09:00'; '10:30'; '10:30:00.000001'; '24:00'",
    ),
    of(
        "timetz",
        "'10:00+09'; '01:00+00'; '02:00+00'; '00:00-12'; '23:00+14'",
    ),
    of(
        "interval",
        "'-178000000 years'; '-1 day'; '0'; '2 days'; '10 days'; '1 day'; '24 hours'; '1 mon'; '30 days'; \
         '1 mon -1 sec'; '1 year'; '361 days'; '178000000 years'",
    ),
    of(
        "inet",
        "'0.0.0.0/0'; '10.0.0.9'; '10.0.0.10'; '10.0.0.9/8'; '9.0.0.0/8'; '10.0.0.0/24'; '::'; '::ffff:1.2.3.4'; 'ffff::1/64'",
    ),
    of(
        "cidr",
        "'10.0.0.0/8'; '9.0.0.0/8'; '10.0.0.0/24'; '192.168.0.1/32'; '2001:db8::/32'",
    ),
    of(
        "macaddr",
        "'00:00:00:00:00:00'; '08:00:2b:01:02:03'; 'ff:ff:ff:ff:ff:ff'",
    ),
    of("macaddr8", "'08:00:2b:01:02:03'; '08:00:2b:01:02:03:04:05'"),
    of("bit(3)", "'000'; '011'; '100'"),
    of("varbit", "''; '0'; '00'; '01'; '1'"),
    of("level", LEVELS),
    of("grade", LEVELS).by("{}::level"),
    of("other.size", "'small'; 'large'; 'huge'"),
    of(
        "int4range",
        "'empty'; '(,)'; '[9,10)'; '[10,11)'; '[9,)'; '[-5,0]'",
    ),
    of("numrange", "'[1.0,2]'; '[1.00,2]'; '[10,20)'; '[9,20)'"),
    of(
        "tstzrange",
        "'[2024-01-01,infinity)'; '[-infinity,2024-01-01)'; '[20244-01-01,)'",
    ),
    of("pair", "'(9,a)'; '(10,a)'; '(9,)'; '(,)'; '(-1,\"x y\")'"),
    of("ltree", "''; 'a'; 'a.b'; 'a_b'; 'a.B'; 'aa'; 'b'"),
    of("hstore", "''; 'a=>1'; 'b=>1'; 'a=>1,b=>NULL'").by("NULLIF(ARRAY[{}], '{NULL}')"),
    of("tsvector", "''; 'a'; 'b'; 'a:1 b:2'; 'cat dog'"),
    of("oid", "0; 9; 10; 4294967295"),
    of("pg_lsn", "'0/9'; '0/10'; 'A/0'; '10/0'"),
    of("point", "'(9,1)'; '(10,1)'").by("{}::text"),
];

const MYSQL_FAMILY: &[Sample] = &[
    of("BOOLEAN", "0; 1; 2; -1").by("({} <> 0)"),
    of("TINYINT", "-128; 0; 127"),
    of("BIGINT", BIGINTS),
    of(
        "BIGINT UNSIGNED",
        "0; 9223372036854775808; 18446744073709551614; 18446744073709551615",
    ),
    of(
        "DECIMAL(65, 30)",
        "-99999999999999999999999999999999999.999999999999999999999999999999; 0; 0.000000000000000000000000000001; \
         9; 10; 10.000000000000000000000000000001",
    ),
    of("FLOAT", SINGLES),
    of("FLOAT(7, 2)", "-99999.99; 0.1; 1.1; 1.11"),
    of("DOUBLE", DOUBLES),
    of("BIT(8)", "0; 9; 10; 255").by("({} + 0)"),
    of(
        "BIT(64)",
        "0; 5; 53; 18446744073709551614; 18446744073709551615",
    )
    .by("({} + 0)"),
    of("YEAR", "0; 1901; 2155").by("({} + 0)"),
    of("CHAR(3)", SHORT_TEXTS),
    of("VARCHAR(3) CHARACTER SET latin1", SHORT_TEXTS),
    of("VARCHAR(3) CHARACTER SET utf8mb3", SHORT_TEXTS),
    of("VARCHAR(3) COLLATE utf8mb4_bin", SHORT_TEXTS),
    of("VARCHAR(500)", "'{300}c'; '{300}b'; '{300}d'; 'b'"),
    of("VARCHAR(3000) COLLATE utf8mb4_unicode_ci", TEXTS),
    of("TEXT", TEXTS),
    of("LONGTEXT", LONGEST).by("LEFT({}, 3072)"),
    of("BINARY(2)", "x'00'; x'0001'; x'7f'; x'ffff'"),
    of(
        "VARBINARY(1200)",
        "''; x'00'; x'0000'; x'20'; x'ff'; '{1100}c'; '{1100}b'",
    ),
    of("BLOB", LONGEST).by("LEFT({}, 3072)"),
    of(
        "DATE",
        "'0000-00-00'; '0001-01-01'; '2024-00-00'; '2024-03-01'; '9999-12-31'",
    ),
    of(
        "DATETIME(6)",
        "'0000-00-00'; '0001-01-01'; '2024-03-01 06:30:00.000001'; '2024-03-01 06:30:00'; '9999-12-31 23:59:59.999999'",
    ),
    of(
        "TIMESTAMP(3) NULL",
        "'1970-01-02'; '2024-03-01 06:30:00.001'; '2038-01-19'",
    ),
    of(
        "TIME(3)",
        "'-838:59:59'; '-10:00'; '-00:00:00.5'; '00:00'; '09:00'; '10:30'; '100:00'; '99:00'; '838:59:59'",
    ),
    of(
        r"ENUM('low', 'medium', 'high', 'it''s, \ too', '1')",
        LEVELS,
    )
    .by("({} + 0)"),
    of(
        "ENUM('é', 'b', 'B', '') CHARACTER SET latin1 COLLATE latin1_bin",
        "'é'; 'b'; 'B'; ''",
    )
    .by("({} + 0)"),
    of(
        "ENUM('z😀', 'a😀', 'm') COLLATE utf8mb4_bin",
        "'z😀'; 'a😀'; 'm'",
    )
    .by("({} + 0)"),
    of("SET('z', 'a', 'm')", "''; 'z'; 'a'; 'z,a'; 'm'; 'z,a,m'").by("({} + 0)"),
];

const MARIADB: &[Sample] = &[
    of("UUID", UUIDS),
    of("INET6", "'::'; '::9'; '::10'; '::ffff:1.2.3.4'; 'ffff::1'"),
    of("INET4", "'10.0.0.9'; '10.0.0.10'; '9.0.0.0'"),
    of("VARCHAR(3) COLLATE utf8mb4_nopad_bin", SHORT_TEXTS),
];

const MYSQL: &[Sample] = &[of("TEXT COLLATE utf8mb4_0900_as_cs", TEXTS)];

const SQLITE: &[Sample] = &[
    of("BOOLEAN", "0; 1; 2").by("({} <> 0)"),
    of("INTEGER", BIGINTS),
    of("INTEGER", "1; 1.5; 10; 'many'; x'00'"),
    of("REAL", DOUBLES),
    of("REAL", "-9e999; 0; 9e999"),
    of("NUMERIC", "-1e100; 0; 0.1; 0.1 + 0.2; 0.3; 9007199254740992; 9007199254740993; 1e100"),
    of("DECIMAL(10, 2)", "-1; 0.1 + 0.2; 0.3; 9; 10").by("round({}, 2)"),
    of("TEXT", TEXTS),
    of("TEXT", LONGEST),
    of("TEXT", "'a'; 'a' || char(0) || 'b'; CAST(x'61ff' AS TEXT); CAST(x'61fe' AS TEXT); 'b'"),
    of("TEXT COLLATE NOCASE", SHORT_TEXTS),
    of("TEXT COLLATE RTRIM", SHORT_TEXTS),
    of("BLOB", "x''; x'00'; x'0000'; x'7f'; x'ff'"),
    of("DATE", "'0000-01-01'; '2024-03-01'; '9999-12-31'; 'infinity'; '-infinity'; 'someday'"),
    of(
        "DATETIME",
        "'0001-01-01'; '2024-03-01T12:00:00+09:00'; '2024-03-01 03:00:00'; '2024-03-01 06:30:00.5'; \
         julianday('2024-03-01 05:00'); '9999-12-31 23:59:59'",
    )
    .by("julianday({})"),
    of("TIME", "'09:00:00'; '10:30:00'; '10:30:00.5'"),
    of("", "1; 10; 2.5; '5'; '30'; 'a'; x'00'"),
];
