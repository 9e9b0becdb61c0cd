//! `$metadata`: the caller's model, in CSDL XML.

use bytes::Bytes;
use caprail_model::{Field, Parameter, Relation, Type};

use super::capabilities;
use super::model::{Model, Table};
use super::negotiation::Version;
use super::xml::Element;

const VOCABULARIES: &str = "https://oasis-tcs.github.io/odata-vocabularies/vocabularies";

/// One for each version.
struct CachedMetadata([Bytes; 2]);

pub fn document(model: &Model, version: Version) -> Bytes {
    let write = |version| edmx(model, version).to_string().into();
    let documents =
        (model.surface).derived(|_| CachedMetadata([Version::V4, Version::V401].map(write)));
    documents.0[version as usize].clone()
}

fn edmx(model: &Model, version: Version) -> Element {
    let reference = |(namespace, alias): (&str, &str)| {
        let include = Element::new("edmx:Include")
            .with("Namespace", namespace)
            .with("Alias", alias);
        Element::new("edmx:Reference")
            .with("Uri", format_args!("{VOCABULARIES}/{namespace}.xml"))
            .child(include)
    };
    let vocabularies = [
        ("Org.OData.Core.V1", "Core"),
        ("Org.OData.Capabilities.V1", "Capabilities"),
        ("Org.OData.Aggregation.V1", "Aggregation"),
    ];
    let schema = |name| {
        Element::new("Schema")
            .with("xmlns", "http://docs.oasis-open.org/odata/ns/edm")
            .with("Namespace", model.namespace(name))
    };
    let types = schema("Model").children(model.tables().map(row_type));
    let service = schema("Service")
        .children(model.tables().filter(|table| !table.is_set()).map(function))
        .child(container(model));
    Element::new("edmx:Edmx")
        .with("xmlns:edmx", "http://docs.oasis-open.org/odata/ns/edmx")
        .with("Version", version.number())
        .children(vocabularies.map(reference))
        .child(Element::new("edmx:DataServices").children([types, service]))
}

fn row_type(table: Table) -> Element {
    let element = if table.is_set() {
        let parts = table.action.key.iter();
        let parts = parts.map(|name| Element::named("PropertyRef", table.label(name)));
        Element::named("EntityType", table.name()).child(Element::new("Key").children(parts))
    } else {
        Element::named("ComplexType", table.name())
    };
    element
        .children(
            table
                .action
                .fields
                .iter()
                .map(|field| property(table, field)),
        )
        .children(
            table
                .declared_navigations()
                .map(|(relation, target)| navigation(table, relation, target)),
        )
}

fn property(table: Table, field: &Field) -> Element {
    let is_key = table.is_set() && table.action.key.contains(&field.name);
    // The facet of a collection is about its items, which may be null.
    let never_null = !field.nullable && field.selectable && !matches!(field.ty, Type::List(_));
    let unreadable = (!field.selectable).then(|| {
        capabilities::annotation("Core.Permissions").with("EnumMember", "Core.Permission/None")
    });
    typed(
        Element::named("Property", table.label(&field.name)),
        shown_type(field),
    )
    .with_some("Nullable", (is_key || never_null).then_some(false))
    .children(description(&field.description))
    .children(unreadable)
}

fn navigation(table: Table, relation: &Relation, target: Table) -> Element {
    let element = Element::named("NavigationProperty", table.label(&relation.name));
    if relation.many {
        return element.with("Type", format_args!("Collection({})", target.type_name()));
    }
    // Only a join from other fields to the target's key is known to be a foreign key.
    let foreign = relation.join.iter().all(|(own, theirs)| {
        let types = [table.action.field(own), target.action.field(theirs)]
            .map(|it| it.ok().map(field_type));
        types[0] == types[1]
            && target.action.key.contains(theirs)
            && table.action.key != [own.clone()]
    });
    let constraints = relation
        .join
        .iter()
        .filter(|_| foreign)
        .map(|(own, theirs)| {
            Element::new("ReferentialConstraint")
                .with("Property", table.label(own))
                .with("ReferencedProperty", target.label(theirs))
        });
    element
        .with("Type", target.type_name())
        .children(constraints)
}

fn function(table: Table) -> Element {
    let returned = match table.is_single() {
        true => table.type_name(),
        false => format!("Collection({})", table.type_name()),
    };
    // CSDL wants the optional parameters last.
    let mut parameters: Vec<_> = table.action.parameters.iter().collect();
    parameters.sort_by_key(|parameter| !parameter.required);
    Element::named("Function", table.name())
        .with("IsComposable", true)
        .children(parameters.into_iter().map(|it| parameter(table, it)))
        .child(
            Element::new("ReturnType")
                .with("Type", returned)
                .with("Nullable", false),
        )
}

fn parameter(table: Table, parameter: &Parameter) -> Element {
    let optional = (!parameter.required).then(|| {
        let default = parameter.default.as_ref();
        let default = default
            .map(|value| capabilities::member("DefaultValue").with("String", value.to_text()));
        capabilities::record("Core.OptionalParameter", default)
    });
    let name = table.parameters().identifier(&parameter.name);
    typed(Element::named("Parameter", name), &parameter.ty)
        .with_some("Nullable", parameter.required.then_some(false))
        .children(description(&parameter.description))
        .children(optional)
}

fn container(model: &Model) -> Element {
    let entry = |table: Table| {
        let element = if table.is_set() {
            let binding = |(relation, target): (&Relation, Table)| {
                Element::new("NavigationPropertyBinding")
                    .with("Path", table.label(&relation.name))
                    .with("Target", target.name())
            };
            Element::named("EntitySet", table.name())
                .with("EntityType", table.type_name())
                .with_some(
                    "IncludeInServiceDocument",
                    table.is_denied().then_some(false),
                )
                .children(table.declared_navigations().map(binding))
                .children(capabilities::of_set(table))
        } else {
            Element::named("FunctionImport", table.name())
                .with(
                    "Function",
                    format_args!("{}.{}", model.namespace("Service"), table.name()),
                )
                .with("IncludeInServiceDocument", table.is_listed())
        };
        element
            .children(description(&table.action.description))
            .children(capabilities::of_rows(table))
    };
    // It shares its schema with the functions.
    let mut name = String::from("Container");
    while model.tables().any(|table| table.name() == name) {
        name.push('_');
    }
    Element::named("EntityContainer", &name)
        .children(description(&model.surface.description))
        .children(capabilities::of_service())
        .children(model.tables().map(entry))
}

fn description(text: &Option<String>) -> Option<Element> {
    Some(capabilities::annotation("Core.Description").with("String", text.as_ref()?))
}

fn shown_type(field: &Field) -> &Type {
    if field.as_string {
        &Type::Text
    } else {
        &field.ty
    }
}

pub fn field_type(field: &Field) -> String {
    type_name(shown_type(field))
}

fn type_name(ty: &Type) -> String {
    let primitive = match ty {
        Type::Boolean => "Boolean",
        Type::Integer => "Int64",
        Type::Decimal { .. } => "Decimal",
        Type::Float => "Double",
        Type::Text => "String",
        Type::Uuid => "Guid",
        Type::Date => "Date",
        Type::Timestamp => "DateTimeOffset",
        Type::Json => "Untyped",
        Type::Bytes => "Binary",
        Type::List(item) => return format!("Collection({})", type_name(item)),
    };
    format!("Edm.{primitive}")
}

/// Without facets, CSDL gives a decimal no fraction, and a time none either.
fn typed(element: Element, ty: &Type) -> Element {
    let element = element.with("Type", type_name(ty));
    let item = if let Type::List(item) = ty { item } else { ty };
    match *item {
        Type::Decimal { precision, scale } => element.with_some("Precision", precision).with(
            "Scale",
            scale.map_or("variable".into(), |scale| scale.to_string()),
        ),
        Type::Timestamp => element.with("Precision", 9),
        _ => element,
    }
}
