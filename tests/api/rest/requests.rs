//! Requests whose meaning is easy to get wrong, on every database with its default collation.

use caprail_tests::{Kind, encode};
use serde_json::json;

use super::{Fixture, at, every_page};

const NAMES: &str = r#"
CREATE TABLE things (id INTEGER PRIMARY KEY, name VARCHAR(20));
INSERT INTO things VALUES
  (1, 'a,b'), (2, 'a'), (3, 'b'), (4, 'it''s'), (5, 'a b'), (6, 'a+b'), (7, 'a&b'), (8, 'a%26b'),
  (9, '100%'), (10, '1000'), (11, 'a_b'), (12, 'A'), (13, 'a '), (14, 'á'), (15, NULL), (16, ''),
  (17, 'a\b'), (18, 'say "a"'), (19, 'ÉCOLE');
"#;

#[tokio::test]
async fn text_means_its_own_characters_and_nothing_else() {
    for kind in Kind::ALL {
        let fixture = Fixture::new(kind, NAMES, json!([{"name": "things"}])).await;
        for (query, ids) in [
            (r#"filter[name][in]="a,b",it's"#, json!([1, 4])),
            (r#"filter[name][in]="say ""a""",a"#, json!([2, 18])),
            ("filter[name]=a,b", json!([1])),
            ("filter[name]=a+b", json!([5])),
            ("filter[name]=a%2Bb", json!([6])),
            ("filter[name]=a%26b", json!([7])),
            ("filter[name]=a%2526b", json!([8])),
            ("filter[name]=a", json!([2])),
            ("filter[name]=a%20", json!([13])),
            ("filter[name]=", json!([16])),
            ("filter[name]=null", json!([])),
            ("filter[name]=%27%20OR%201=1--", json!([])),
            ("filter[name][null]=true", json!([15])),
            ("filter[name][like]=A", json!([12])),
            ("filter[name][like]=_", json!([11])),
            ("filter[name][like]=%5C", json!([17])),
            ("filter[name][like]=%25100%5C%25", json!([9])),
            ("filter[name][like]=100_%25", json!([9, 10])),
            ("filter[name][ilike]=école", json!([19])),
            ("filter[name][ilike]=ecole", json!([])),
            ("q=_", json!([11])),
            ("q=100%25", json!([9])),
            (
                "filter[name][ne]=a&range[id]=12,15",
                json!([12, 13, 14, 15]),
            ),
        ] {
            let response = fixture.get(&at(&format!("things?{query}"))).await;
            assert_eq!(response.column("id"), ids, "{query}");
        }
        let groups = fixture.get(&at("things?group=name&metrics=count()")).await;
        assert_eq!(
            groups.column("count"),
            json!(vec![1; 19]),
            "{}",
            groups.text
        );
    }
}

#[tokio::test]
async fn pages_sorted_by_text_that_the_collation_takes_for_equal_lose_no_row() {
    for kind in Kind::ALL {
        let fixture = Fixture::new(kind, NAMES, json!([{"name": "things"}])).await;
        for sort in ["name", "-name"] {
            let url = at(&format!(
                "things?sort={sort}&filter[name][ne]={}",
                encode("a%26b")
            ));
            let whole = fixture.get(&url).await.data();
            assert_eq!(whole.as_array().unwrap().len(), 18);
            assert_eq!(every_page(&fixture, &format!("{url}&limit=1")).await, whole);
        }
    }
}

#[tokio::test]
async fn two_relations_to_one_table_stay_apart() {
    let script = "
        CREATE TABLE airports (id INTEGER PRIMARY KEY);
        CREATE TABLE flights (id INTEGER PRIMARY KEY, origin_id INTEGER, destination_id INTEGER);
        INSERT INTO airports VALUES (1), (2);
        INSERT INTO flights VALUES (7, 1, 2), (8, 2, NULL);";
    let entities = json!([
        {"name": "airports"},
        {"name": "flights", "relations": [
            {"name": "origin", "entity": "airports", "join": {"origin_id": "id"}},
            {"name": "destination", "entity": "airports", "join": {"destination_id": "id"}},
        ]},
    ]);
    for kind in Kind::ALL {
        let fixture = Fixture::new(kind, script, entities.clone()).await;
        let flights = fixture
            .get(&at("flights?fields=id&expand=origin,destination"))
            .await;
        let expected = json!([
            {"id": 7, "origin": {"id": 1}, "destination": {"id": 2}},
            {"id": 8, "origin": {"id": 2}, "destination": null},
        ]);
        assert_eq!(flights.data(), expected);
        let both = fixture
            .get(&at("flights?filter[origin.id]=1&filter[destination.id]=2"))
            .await;
        assert_eq!(both.column("id"), json!([7]));
    }
}

#[tokio::test]
async fn a_relation_to_its_own_table_runs_the_right_way() {
    let script = "
        CREATE TABLE staff (id INTEGER PRIMARY KEY, boss_id INTEGER);
        INSERT INTO staff VALUES (1, NULL), (2, 1), (3, 2);";
    let entities = json!([{"name": "staff", "relations": [
        {"name": "boss", "entity": "staff", "join": {"boss_id": "id"}},
        {"name": "reports", "entity": "staff", "join": {"id": "boss_id"}},
    ]}]);
    for kind in Kind::ALL {
        let fixture = Fixture::new(kind, script, entities.clone()).await;
        let second = fixture.get(&at("staff/2?fields=boss.id,reports.id")).await;
        assert_eq!(
            second.data(),
            json!({"boss": {"id": 1}, "reports": [{"id": 3}]})
        );
        let through = fixture.get(&at("staff/3?fields=boss.boss.id")).await;
        assert_eq!(through.data(), json!({"boss": {"boss": {"id": 1}}}));
        for (query, ids) in [
            ("filter[boss.id]=1", json!([2])),
            ("filter[reports.id]=3", json!([2])),
            ("filter[boss.id][ne]=1", json!([1, 3])),
            ("filter[boss][null]=true", json!([1])),
            ("filter[reports][null]=true", json!([3])),
            ("sort=-boss.id", json!([3, 2, 1])),
        ] {
            assert_eq!(
                fixture
                    .get(&at(&format!("staff?{query}")))
                    .await
                    .column("id"),
                ids,
                "{query}"
            );
        }
        let deep = |depth| at(&format!("staff?expand={}", vec!["boss"; depth].join(".")));
        fixture.get(&deep(6)).await.expect(200);
        fixture.get(&deep(7)).await.expect_error(400, "limit of 6");
    }
}

#[tokio::test]
async fn a_wrong_name_or_value_is_refused_with_its_cause() {
    let fixture = Fixture::new(Kind::Sqlite, NAMES, json!([{"name": "things"}])).await;
    for (url, status, cause) in [
        ("thigns", 404, "did you mean 'things'?"),
        ("things?limt=1", 400, "did you mean 'limit'?"),
        ("things?filter[nmae]=a", 400, "did you mean 'name'?"),
        ("things?sort=-nmae", 400, "did you mean 'name'?"),
        ("things?expand=parts", 400, "no relation 'parts' in things"),
        ("things?filter[id]=one", 400, "takes an integer"),
        ("things?filter[id]=", 400, "takes an integer"),
        ("things?filter[id][like]=1", 400, "'id'"),
        ("things?filter[name]=%00", 400, "NUL"),
        ("things?filter[name][like]=%00", 400, "NUL"),
        ("things?filter[name]=%ff", 400, "UTF-8"),
        ("things?metrics=sum(name)", 400, "sum"),
        ("things?limit=-1", 400, "whole number"),
        ("things/1?filter[id]=2", 400, "does not apply"),
    ] {
        fixture.get(&at(url)).await.expect_error(status, cause);
    }
}
