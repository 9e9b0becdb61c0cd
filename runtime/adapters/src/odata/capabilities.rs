//! Restrictions as annotations of OData's Capabilities vocabulary, by which clients decide what to send.

use caprail_model::{FILTER_FUNCTIONS, Field, Verb, limits, permits};

use super::model::Table;
use super::xml::Element;

pub fn of_service() -> [Element; 4] {
    let transformations = ["aggregate", "groupby", "filter", "search", "identity"];
    let transformations = member("Transformations").child(collection("String", transformations));
    let rollup = member("Rollup").with("EnumMember", "Aggregation.RollupType/None");
    [
        annotation("Core.ODataVersions").with("String", "4.0 4.01"),
        annotation("Capabilities.BatchSupported").with("Bool", false),
        annotation("Capabilities.SupportedFormats")
            .child(collection("String", ["application/json"])),
        record("Aggregation.ApplySupported", [transformations, rollup]),
    ]
}

/// What applies to entities alone.
pub fn of_set(table: Table) -> [Element; 5] {
    let readable = flag("Readable", table.action.allows(Verb::List));
    let by_key = Element::new("Record").child(flag("Readable", table.action.allows(Verb::Get)));
    [
        annotation("Capabilities.IndexableByKey").with("Bool", table.action.allows(Verb::Get)),
        record(
            "Capabilities.ReadRestrictions",
            [readable, member("ReadByKeyRestrictions").child(by_key)],
        ),
        record(
            "Capabilities.InsertRestrictions",
            [flag("Insertable", false)],
        ),
        record(
            "Capabilities.UpdateRestrictions",
            [flag("Updatable", false)],
        ),
        record(
            "Capabilities.DeleteRestrictions",
            [flag("Deletable", false)],
        ),
    ]
}

/// What applies to any collection of rows.
pub fn of_rows(table: Table) -> Vec<Element> {
    if table.is_single() {
        return Vec::new();
    }
    let restrictions = &table.action.restrictions;
    let allowed = |flag: Option<bool>| flag != Some(false);
    let functions = FILTER_FUNCTIONS.iter().copied();
    let functions = functions.filter(|name| permits(&restrictions.filter_functions, name));
    let searchable = table.action.fields.iter().any(|field| field.searchable)
        && allowed(
            (restrictions.search_restrictions.as_ref()).and_then(|search| search.searchable),
        );
    vec![
        filtering(table),
        annotation("Capabilities.FilterFunctions").child(collection("String", functions)),
        sorting(table),
        expanding(table),
        record(
            "Capabilities.SearchRestrictions",
            [flag("Searchable", searchable)],
        ),
        record(
            "Capabilities.SelectSupport",
            [flag("Supported", allowed(restrictions.select_support))],
        ),
        annotation("Capabilities.TopSupported").with("Bool", table.takes_top()),
        annotation("Capabilities.SkipSupported").with("Bool", allowed(restrictions.skip_supported)),
    ]
}

fn filtering(table: Table) -> Element {
    let restrictions = &table.action.restrictions;
    let required: Vec<_> = restrictions.required_filters.iter().flatten().collect();
    let excluded = table
        .declared_navigations()
        .filter(|(relation, _)| !permits(&restrictions.filterable_properties, &relation.name))
        .map(|(relation, _)| table.label(&relation.name));
    // An empty list of functions would read as all of them.
    let filterable = restrictions.filter_functions.as_deref() != Some(&[])
        && restrictions.filterable_properties.as_deref() != Some(&[]);
    let members = [
        flag("Filterable", filterable),
        flag("RequiresFilter", !required.is_empty()),
        paths(
            "RequiredProperties",
            required.iter().map(|name| table.label(name)),
        ),
        paths(
            "NonFilterableProperties",
            labels(table, |field| !field.filterable).chain(excluded),
        ),
    ];
    record("Capabilities.FilterRestrictions", members)
}

fn sorting(table: Table) -> Element {
    let restrictions = &table.action.restrictions;
    let ascending = restrictions.sort_ascending_allowed != Some(false);
    let descending = restrictions.sort_descending_allowed != Some(false);
    let only = |applies| labels(table, move |field| applies && field.sortable);
    let sortable = (ascending || descending) && only(true).next().is_some();
    let members = [
        flag("Sortable", sortable),
        paths("AscendingOnlyProperties", only(ascending && !descending)),
        paths("DescendingOnlyProperties", only(descending && !ascending)),
        paths(
            "NonSortableProperties",
            labels(table, |field| !field.sortable),
        ),
    ];
    record("Capabilities.SortRestrictions", members)
}

fn expanding(table: Table) -> Element {
    let excluded = table
        .declared_navigations()
        .filter(|(relation, _)| !relation.expandable)
        .map(|(relation, _)| table.label(&relation.name));
    let members = [
        flag(
            "Expandable",
            table.action.restrictions.expand_support != Some(false),
        ),
        member("MaxLevels").with("Int", limits::EXPANSION_DEPTH),
        member("NonExpandableProperties").child(collection("NavigationPropertyPath", excluded)),
    ];
    record("Capabilities.ExpandRestrictions", members)
}

fn labels<'a>(table: Table<'a>, wanted: impl Fn(&Field) -> bool) -> impl Iterator<Item = &'a str> {
    let fields = table
        .action
        .fields
        .iter()
        .filter(move |field| wanted(field));
    fields.map(move |field| table.label(&field.name))
}

pub fn annotation(term: &str) -> Element {
    Element::new("Annotation").with("Term", term)
}

/// An annotation whose value is a record.
pub fn record(term: &str, members: impl IntoIterator<Item = Element>) -> Element {
    annotation(term).child(Element::new("Record").children(members))
}

pub fn member(name: &str) -> Element {
    Element::new("PropertyValue").with("Property", name)
}

fn flag(name: &str, value: bool) -> Element {
    member(name).with("Bool", value)
}

fn paths<'a>(name: &str, items: impl IntoIterator<Item = &'a str>) -> Element {
    member(name).child(collection("PropertyPath", items))
}

fn collection<'a>(kind: &'static str, items: impl IntoIterator<Item = &'a str>) -> Element {
    Element::new("Collection").children(items.into_iter().map(|item| Element::text(kind, item)))
}
