use super::*;

fn capabilities() -> Vec<Arc<DynamicObject>> {
    let objects = json!([
        {
            "metadata": {"name": "crm", "namespace": "a", "creationTimestamp": "2024-03-01T23:00:00Z"},
            "spec": {"description": "Leads, 100% fresh", "category": "sales", "enabledFor": ["acme", "crm"]},
            "status": {"phase": "ENABLED", "conditions": [{"type": "Ready", "status": "True"}]},
        },
        {
            "metadata": {"name": "old", "namespace": "a", "annotations": {"caprail.dev/deleted-at": "2024"}},
            "spec": {"category": "sales"},
        },
        {
            "metadata": {"name": "shop", "namespace": "a", "labels": {"tier": "public"}, "generation": 3},
            "spec": {
                "description": "Orders für alle",
                "category": "sales",
                "restrictions": {"maxTop": 50, "skipSupported": false},
                "sources": [{"name": "main", "postgres": {}}, {"name": "lake", "files": {"path": "x"}}],
            },
        },
        {
            "metadata": {
                "name": "bare", "namespace": "b", "creationTimestamp": "2024-03-02T00:00:00Z",
                "annotations": {"caprail.dev/created-by": "ada"},
            },
            "spec": {"restrictions": {"maxTop": "many"}},
        },
    ]);
    serde_json::from_value(objects).unwrap()
}

fn names(query: &str) -> String {
    let found = search(Kind::Capability, &capabilities(), query).unwrap();
    let rows = found["value"].as_array().unwrap().iter();
    let names: Vec<_> = rows
        .filter_map(|row| row["metadata"]["name"].as_str())
        .collect();
    names.join(" ")
}

#[test]
fn a_search_reaches_every_field_by_its_short_or_its_whole_name() {
    for (query, expected) in [
        ("", "crm shop bare"),
        ("deleted=true", "old"),
        ("$filter=category eq 'sales'", "crm shop"),
        ("$filter=spec/category ne 'sales'", "bare"),
        (
            "$filter=name in ('shop','old') or namespace eq 'b'",
            "shop bare",
        ),
        (
            "$filter=contains(description,'0%25') and phase eq 'ENABLED'",
            "crm",
        ),
        (
            "$filter=not startswith(tolower(description),'orders')",
            "crm bare",
        ),
        (
            "$filter=endswith(metadata/name,'p') and length(description) eq 15",
            "shop",
        ),
        (
            "$filter=restrictions/maxTop le 50.5 and metadata/generation gt 2",
            "shop",
        ),
        ("$filter=restrictions/skipSupported eq false", "shop"),
        ("$filter=restrictions eq null", "crm"),
        (
            "$filter=labels/tier eq 'public' or createdBy eq 'ada'",
            "shop bare",
        ),
        ("$filter=createdAt eq 2024-03-01", "crm"),
        ("$filter=createdAt gt 2024-03-01T23:30:00Z", "bare"),
        ("$filter='acme' in enabledFor", "crm"),
        ("$filter=enabledFor/any(t:t eq name)", "crm"),
        (
            "$filter=sources/any(s:s/postgres ne null) and sources/$count eq 2",
            "shop",
        ),
        ("$filter=sources/all(s:s/name eq 'main')", "crm bare"),
        (
            "$filter=status/conditions/any(c:c/type eq 'Ready' and c/status eq 'True')",
            "crm",
        ),
        ("$search=SALES NOT F%C3%9CR", "crm"),
        ("$search=bar OR \"100%25 fresh\"", "crm bare"),
        ("$orderby=name", "bare crm shop"),
        ("$orderby=category,name desc", "bare shop crm"),
        ("$orderby=restrictions/maxTop desc", "shop crm bare"),
        ("$orderby=name desc&$skip=1&$top=1", "crm"),
    ] {
        assert_eq!(names(query), expected, "{query}");
    }
}

#[test]
fn a_selection_keeps_the_names_as_they_were_written() {
    let query = "$select=name,phase,spec/restrictions/maxTop,labels&$skip=1&$top=1";
    let row = json!({
        "name": "shop", "phase": null, "spec": {"restrictions": {"maxTop": 50}}, "labels": {"tier": "public"},
    });
    let found = search(Kind::Capability, &capabilities(), query).unwrap();
    assert_eq!(found, json!({"@odata.count": 3, "value": [row]}));
}

#[test]
fn next_links_lead_through_every_match_once() {
    let object =
        |n| json!({"metadata": {"name": format!("a{n:03}")}, "spec": {"description": "R&D"}});
    let objects: Vec<_> = serde_json::from_value((0..250).map(object).collect()).unwrap();
    let (mut query, mut found) = (
        Some("?$select=name&$search=r%26d&skip=10".to_owned()),
        Vec::new(),
    );
    while let Some(link) = query {
        let page = search(Kind::Action, &objects, &link[1..]).unwrap();
        found.extend(page["value"].as_array().unwrap().clone());
        query = page["@odata.nextLink"].as_str().map(String::from);
    }
    let expected: Vec<_> = (10..250)
        .map(|n| json!({"name": format!("a{n:03}")}))
        .collect();
    assert_eq!(found, expected);
}

#[test]
fn a_wrong_search_is_refused_even_where_there_is_nothing_to_find() {
    use ErrorKind::{BadRequest, NotImplemented};
    for (query, kind, cause) in [
        (
            "$filter=categroy eq 'a'",
            BadRequest,
            "did you mean 'category'?",
        ),
        (
            "$filter=restrictions/maxTop eq 'a'",
            BadRequest,
            "takes a number",
        ),
        (
            "$filter=contains(restrictions/maxTop,'1')",
            BadRequest,
            "where text is needed",
        ),
        ("$select=spec/nope", BadRequest, "no property 'nope'"),
        ("$top=1001", BadRequest, "exceeds maximum 1000"),
        ("delted=true", BadRequest, "did you mean 'deleted'?"),
        (
            "$filter=year(createdAt) eq 2024",
            NotImplemented,
            "year in the registry",
        ),
        ("$expand=sources", NotImplemented, "$expand in the registry"),
    ] {
        let error = search(Kind::Capability, &[], query).unwrap_err();
        assert!(
            error.kind == kind && error.message.contains(cause),
            "{query}: {error}"
        );
    }
}

#[test]
fn the_functions_follow_the_table_that_every_evaluator_does() {
    let table = include_str!("../../../../tests/api/scalars/cases.yaml");
    let mut cases: Vec<Vec<Value>> = serde_saphyr::from_str(table).unwrap();
    cases.retain(|case| {
        ["tolower", "toupper", "trim", "length"].contains(&case[0].as_str().unwrap())
    });
    assert!(cases.len() > 15);
    for case in cases {
        let text = |json: &Value| json.as_str().unwrap().to_owned();
        let unicode = case.get(3).and_then(|others| others.get("unicode"));
        let (function, expected) = (text(&case[0]), text(unicode.unwrap_or(&case[2])));
        let spec = json!({"description": text(&case[1][0]).trim_matches('\'')});
        let objects = json!([{"metadata": {"name": "a", "namespace": "a"}, "spec": spec}]);
        let objects: Vec<Arc<DynamicObject>> = serde_json::from_value(objects).unwrap();
        let filter = format!("{function}(description) eq {expected}");
        let encoded: String = form_urlencoded::byte_serialize(filter.as_bytes()).collect();
        let found = search(Kind::Capability, &objects, &format!("$filter={encoded}")).unwrap();
        assert_eq!(found["value"].as_array().unwrap().len(), 1, "{case:?}");
    }
}
