//! Triggers, rules, views and deferred constraints decide what a write does.

use caprail_tests::Kind;
use serde_json::{Value, json};

use crate::rest::{Fixture, at};

const TASKS: &str = "
    CREATE TABLE tasks (id INTEGER PRIMARY KEY, title VARCHAR(20), state VARCHAR(9) DEFAULT 'open');
    INSERT INTO tasks (id, title) VALUES (1, 'first'), (2, 'second');";

async fn serve(kind: Kind, script: &str, name: &str) -> Fixture {
    Fixture::new(
        kind,
        &format!("{TASKS}{script}"),
        json!([{"name": name, "key": ["id"]}]),
    )
    .await
}

async fn tasks(fixture: &Fixture) -> Vec<String> {
    fixture
        .database
        .rows("SELECT id, title, state FROM tasks ORDER BY id")
        .await
}

/// A PostgreSQL trigger for each row.
fn trigger(name: &str, when: &str, body: &str) -> String {
    format!(
        "CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; END $$;
         CREATE TRIGGER {name} {when} FOR EACH ROW EXECUTE FUNCTION {name}();"
    )
}

#[tokio::test]
async fn a_write_that_takes_its_row_out_of_a_view_commits() {
    for kind in Kind::ALL {
        let mut script =
            "CREATE VIEW open_tasks AS SELECT * FROM tasks WHERE state = 'open';".to_owned();
        if kind == Kind::Sqlite {
            script += "
                CREATE TRIGGER change INSTEAD OF UPDATE ON open_tasks BEGIN UPDATE tasks SET state = NEW.state WHERE id = OLD.id; END;
                CREATE TRIGGER make INSTEAD OF INSERT ON open_tasks BEGIN INSERT INTO tasks VALUES (NEW.id, NEW.title, NEW.state); END;";
        }
        let fixture = serve(kind, &script, "open_tasks").await;
        let done = json!({"id": 1, "title": "first", "state": "done"});
        let shown = if kind == Kind::Postgres {
            done
        } else {
            Value::Null
        };
        assert_eq!(
            fixture
                .patch(&at("open_tasks/1"), json!({"state": "done"}))
                .await
                .expect(200)
                .data(),
            shown
        );
        fixture
            .post(&at("open_tasks"), json!({"id": 3, "state": "done"}))
            .await
            .expect(201);
        assert_eq!(
            tasks(&fixture).await,
            ["1|first|done", "2|second|open", "3|NULL|done"]
        );
    }
}

#[tokio::test]
async fn a_delete_that_a_trigger_or_a_rule_turns_into_an_update_commits() {
    let mark = "UPDATE tasks SET state = 'deleted' WHERE id = OLD.id";
    for (kind, script) in [
        (
            Kind::Postgres,
            trigger(
                "soft",
                "BEFORE DELETE ON tasks",
                &format!("{mark}; RETURN NULL"),
            ),
        ),
        (
            Kind::Postgres,
            format!("CREATE RULE soft AS ON DELETE TO tasks DO INSTEAD {mark}"),
        ),
        (
            Kind::Sqlite,
            format!(
                "CREATE TRIGGER soft BEFORE DELETE ON tasks BEGIN {mark}; SELECT RAISE(IGNORE); END"
            ),
        ),
    ] {
        let fixture = serve(kind, &script, "tasks").await;
        fixture.delete(&at("tasks/1")).await.expect(204);
        fixture.delete(&at("tasks/9")).await.expect(404);
        assert_eq!(tasks(&fixture).await, ["1|first|deleted", "2|second|open"]);
    }
}

#[tokio::test]
async fn an_update_that_a_trigger_suppresses_succeeds() {
    let script = trigger(
        "a_tidy",
        "BEFORE UPDATE ON tasks",
        "NEW.title = lower(NEW.title); RETURN NEW",
    ) + "CREATE TRIGGER z BEFORE UPDATE ON tasks FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()";
    let fixture = serve(Kind::Postgres, &script, "tasks").await;
    for title in ["first", "FIRST"] {
        assert_eq!(
            fixture
                .patch(&at("tasks/1"), json!({"title": title}))
                .await
                .data()["title"],
            "first"
        );
    }
}

#[tokio::test]
async fn an_insert_that_is_routed_elsewhere_commits() {
    let copy = "INSERT INTO archive VALUES (NEW.id, NEW.title)";
    for (kind, script) in [
        (
            Kind::Postgres,
            trigger(
                "route",
                "BEFORE INSERT ON tasks",
                &format!("{copy}; RETURN NULL"),
            ),
        ),
        (
            Kind::Postgres,
            format!("CREATE RULE route AS ON INSERT TO tasks WHERE NEW.id > 2 DO INSTEAD {copy}"),
        ),
        (
            Kind::Sqlite,
            format!(
                "CREATE TRIGGER route BEFORE INSERT ON tasks BEGIN {copy}; SELECT RAISE(IGNORE); END"
            ),
        ),
    ] {
        let script = format!("CREATE TABLE archive (id INTEGER, title TEXT); {script}");
        let fixture = serve(kind, &script, "tasks").await;
        let created = fixture
            .post(&at("tasks"), json!([{"id": 3, "title": "x"}, {"id": 4}]))
            .await;
        assert_eq!(created.expect(201).data(), json!([null, null]));
        let mutation = json!({"query": "mutation { create_tasks(input: {id: 5}) { id } }"});
        fixture
            .post("/t/gql/v1", mutation)
            .await
            .expect_error(200, "the write was made");
        assert_eq!(
            fixture
                .database
                .rows("SELECT * FROM archive ORDER BY id")
                .await,
            ["3|x", "4|NULL", "5|NULL"]
        );
    }
}

#[tokio::test]
async fn an_insert_that_sqlite_ignores_is_a_conflict() {
    let script = "CREATE TABLE tags (id INTEGER PRIMARY KEY ON CONFLICT IGNORE, name TEXT UNIQUE ON CONFLICT IGNORE);
                  INSERT INTO tags VALUES (1, 'a'), (2, 'b')";
    let fixture = serve(Kind::Sqlite, script, "tags").await;
    fixture
        .post(&at("tags"), json!({"id": 1, "name": "c"}))
        .await
        .expect_error(409, "ignored");
    fixture
        .patch(&at("tags/1"), json!({"name": "b"}))
        .await
        .expect_error(409, "ignored");
}

#[tokio::test]
async fn a_trigger_may_fill_what_is_otherwise_required() {
    let table = "CREATE TABLE pages (id INTEGER PRIMARY KEY, title VARCHAR(9) NOT NULL, slug VARCHAR(9) NOT NULL);";
    let fill = "NEW.slug = coalesce(NEW.slug, lower(NEW.title), '')";
    let on_mysql = "CREATE TRIGGER fill BEFORE INSERT ON pages FOR EACH ROW SET NEW.slug = coalesce(lower(NEW.title), '')";
    for (kind, script) in [
        (
            Kind::Postgres,
            trigger(
                "fill",
                "BEFORE INSERT ON pages",
                &format!("{fill}; RETURN NEW"),
            ),
        ),
        (Kind::MariaDb, on_mysql.into()),
        (Kind::Mysql, on_mysql.into()),
    ] {
        let fixture = serve(kind, &format!("{table}{script}"), "pages").await;
        for row in [
            json!({"id": 1, "title": "Home"}),
            json!({"id": 2, "title": "Home", "slug": null}),
        ] {
            assert_eq!(fixture.post(&at("pages"), row).await.data()["slug"], "home");
        }
        fixture
            .post(&at("pages"), json!({"id": 3}))
            .await
            .expect_error(422, "'title' is required");
    }
}

#[tokio::test]
async fn a_view_s_computed_and_generated_columns_may_be_sent_back() {
    for kind in [Kind::Postgres, Kind::MariaDb, Kind::Mysql] {
        let script = "ALTER TABLE tasks ADD doubled INTEGER GENERATED ALWAYS AS (id * 2) STORED;
                      CREATE VIEW cards AS SELECT id, title, doubled, upper(title) AS loud FROM tasks";
        let fixture = serve(kind, script, "cards").await;
        let url = at("cards/1");
        let mut row = fixture.get(&url).await.data();
        row["title"] = json!("new");
        assert_eq!(fixture.put(&url, row).await.data()["loud"], "NEW");
        for change in [json!({"loud": "X"}), json!({"doubled": 7})] {
            fixture.patch(&url, change).await.expect(422);
        }
        assert_eq!(tasks(&fixture).await, ["1|new|open", "2|second|open"]);
    }
}

#[tokio::test]
async fn if_match_holds_on_a_view_whose_rows_cannot_be_locked() {
    let script = "CREATE TABLE owners (task INTEGER, name TEXT);
                  CREATE VIEW cards AS SELECT id, title, name FROM tasks LEFT JOIN owners ON task = id;"
        .to_owned()
        + &trigger("change", "INSTEAD OF UPDATE ON cards", "UPDATE tasks SET title = NEW.title WHERE id = OLD.id; RETURN NEW");
    let fixture = serve(Kind::Postgres, &script, "cards").await;
    let url = at("cards/1");
    let read = fixture.get(&url).await;
    let patch = |title: i32| {
        let patch = fixture.patch(&url, json!({"title": title.to_string()}));
        patch
            .header("if-match", read.header("etag").unwrap())
            .into_future()
    };
    let responses = futures::future::join_all((0..6).map(patch)).await;
    let mut statuses = Vec::from_iter(responses.iter().map(|response| response.status));
    statuses.sort();
    assert_eq!(statuses, [200, 412, 412, 412, 412, 412]);
}

#[tokio::test]
async fn a_deferred_foreign_key_names_its_field() {
    for kind in [Kind::Postgres, Kind::Sqlite] {
        let script = format!(
            "{TASKS} CREATE TABLE notes (id INTEGER PRIMARY KEY, task INTEGER REFERENCES tasks DEFERRABLE INITIALLY DEFERRED)"
        );
        let fixture =
            Fixture::new(kind, &script, json!([{"name": "notes"}, {"name": "tasks"}])).await;
        let rows = json!([{"id": 1, "task": 1}, {"id": 2, "task": 9}]);
        fixture
            .post(&at("notes"), rows)
            .await
            .expect_error(422, "'task' refers to a row");
        fixture
            .post(&at("notes"), json!({"id": 1, "task": 1}))
            .await
            .expect(201);
        fixture
            .patch(&at("notes/1"), json!({"task": 9}))
            .await
            .expect_error(422, "'task'");
        fixture.delete(&at("tasks/1")).await.expect(409);
        assert_eq!(fixture.database.rows("SELECT * FROM notes").await, ["1|1"]);
    }
}

#[tokio::test]
async fn a_key_that_child_tables_may_repeat_has_a_warning_and_changes_no_two_rows() {
    let script =
        "CREATE TABLE old_tasks () INHERITS (tasks); INSERT INTO old_tasks VALUES (1, 'twin')";
    let fixture = serve(Kind::Postgres, script, "tasks").await;
    fixture
        .admin("/status")
        .await
        .expect_error(200, "tables that inherit");
    fixture
        .delete(&at("tasks/1"))
        .await
        .expect_error(500, "several rows");
    assert_eq!(tasks(&fixture).await.len(), 3);
}

#[tokio::test]
async fn a_row_that_had_the_given_key_is_not_taken_for_the_new_one() {
    let renumber =
        "CREATE TRIGGER renumber BEFORE INSERT ON tasks FOR EACH ROW SET NEW.id = NEW.id + 10";
    let skip = trigger("skip", "BEFORE INSERT ON tasks", "RETURN NULL");
    for (kind, script) in [(Kind::Mysql, renumber), (Kind::Postgres, &skip)] {
        let fixture = serve(kind, script, "tasks").await;
        let created = fixture
            .post(&at("tasks"), json!({"id": 1, "title": "new"}))
            .await;
        assert_eq!(created.expect(201).data(), Value::Null);
    }
}

#[tokio::test]
async fn a_replace_may_leave_out_a_computed_column_and_spell_its_key_as_the_url_does() {
    let script = "
        CREATE TABLE slots (id time PRIMARY KEY, n INTEGER); INSERT INTO slots VALUES ('10:30', 1);
        CREATE VIEW doubled AS SELECT id, n, n * 2 AS twice FROM slots;
        CREATE RULE keep AS ON DELETE TO doubled DO INSTEAD NOTHING";
    let fixture = serve(Kind::Postgres, script, "doubled").await;
    let replaced = fixture
        .put(&at("doubled/10:30"), json!({"id": "10:30", "n": 2}))
        .await;
    assert_eq!(
        replaced.data(),
        json!({"id": "10:30:00", "n": 2, "twice": 4})
    );
}

#[tokio::test]
async fn children_refer_to_what_a_trigger_has_made_of_their_parent_or_are_refused() {
    let script = "
        CREATE TABLE teams (id INTEGER PRIMARY KEY, code VARCHAR(9) UNIQUE);
        CREATE TABLE players (id INTEGER PRIMARY KEY, team INTEGER, code VARCHAR(9));
        CREATE TRIGGER shift BEFORE INSERT ON teams FOR EACH ROW
            SET NEW.id = IF(NEW.id < 10, NEW.id + 100, NEW.id), NEW.code = CONCAT(NEW.code, '!')";
    for kind in [Kind::MariaDb, Kind::Mysql] {
        let relations = json!([
            {"name": "by_key", "entity": "players", "join": {"id": "team"}},
            {"name": "by_code", "entity": "players", "join": {"code": "code"}},
        ]);
        let entities = json!([{"name": "teams", "relations": relations}, {"name": "players"}]);
        let fixture = Fixture::new(kind, script, entities).await;
        let kept = json!({"id": 20, "code": "a", "by_code": [{"id": 1}]});
        fixture.post(&at("teams"), kept).await.expect(201);
        let moved = json!({"id": 2, "code": "b", "by_key": [{"id": 2}]});
        let moved = fixture.post(&at("teams"), moved).await;
        let players = fixture.database.rows("SELECT * FROM players").await;
        // Only MariaDB returns the row that it has inserted.
        if kind == Kind::MariaDb {
            assert_eq!(players, ["1|NULL|a!", "2|102|NULL"]);
        } else {
            moved.expect_error(422, "a trigger may have changed");
            assert_eq!(players, ["1|NULL|a!"]);
            assert_eq!(fixture.database.rows("SELECT id FROM teams").await, ["20"]);
        }
    }
}

#[tokio::test]
async fn a_replacement_may_leave_out_what_a_view_computes() {
    let script = r#"
        CREATE TABLE stock (id INTEGER PRIMARY KEY, amount INTEGER, note VARCHAR(9), half INTEGER AS (amount DIV 2));
        INSERT INTO stock (id, amount, note) VALUES (1, 2, 'old');
        CREATE VIEW totals AS SELECT id, amount * 2 AS "it's", amount, note, half, 7 AS seven FROM stock"#;
    for kind in [Kind::MariaDb, Kind::Mysql] {
        let fixture = Fixture::new(kind, script, json!([{"name": "totals", "key": ["id"]}])).await;
        let replaced = fixture.put(&at("totals/1"), json!({"amount": 6})).await;
        let row = json!({"id": 1, "it's": 12, "amount": 6, "note": null, "half": 3, "seven": 7});
        assert_eq!(replaced.data(), row);
        let changed = fixture.patch(&at("totals/1"), json!({"seven": 8})).await;
        changed.expect_error(422, "'seven'");
    }
}
