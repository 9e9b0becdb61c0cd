//! `$apply`: filters, at most one grouping, then filters on the groups. The other options apply to its result.

use caprail_filter::{
    Binder, Item, Measure, Member, Node, Options, Resolver, Transformation, unsupported,
};
use caprail_model::suggest::did_you_mean;
use caprail_model::{Aggregation, Condition, Error, Expr, Metric, Name, Path, Query, Result, Type};

use super::layout::Layout;
use super::model::Table;
use super::query::{self, QueryBuilder};

pub fn query<'a, 't>(
    table: Table<'a>,
    options: &'t Options<'t>,
    binder: &mut Binder<'t>,
) -> Result<(Query, Layout<'a>)> {
    let mut before = Vec::new();
    for (at, transformation) in options.apply.iter().enumerate() {
        match transformation {
            Transformation::Filter(node) => before.push(binder.condition(node, &table)?),
            Transformation::Search(_, condition) => before.push(condition.clone()),
            Transformation::Group { by, measures, .. } => {
                let groups = Groups::new(table, by, measures, binder)?;
                let (mut query, layout) =
                    groups.query(&options.apply[at + 1..], options, binder)?;
                query.filter = Condition::all_of(before);
                return Ok((query, layout));
            }
        }
    }
    let (mut query, layout) = QueryBuilder::new(binder).query(table, options)?;
    query.filter = Condition::all_of(before.into_iter().chain(query.filter));
    Ok((query, layout))
}

struct Groups {
    aggregation: Aggregation,
    columns: Vec<GroupColumn>,
}

/// A member of a group's record.
struct GroupColumn {
    /// Its path in OData's names.
    labels: Vec<Name>,
    path: Path,
    ty: Type,
}

impl Groups {
    fn new<'t>(
        table: Table,
        by: &'t [Node<'t>],
        measures: &'t [Measure<'t>],
        binder: &mut Binder<'t>,
    ) -> Result<Self> {
        let mut groups = Self {
            aggregation: Aggregation::default(),
            columns: Vec::new(),
        };
        for node in by {
            let (Expr::Field(path), Some(ty)) = binder.value(node, &table)? else {
                return Err(node.at.bad("groupby takes properties"));
            };
            if !groups.aggregation.group.contains(&path) {
                groups.aggregation.group.push(path.clone());
                let labels = labels(table, &path);
                groups.columns.push(GroupColumn { labels, path, ty });
            }
        }
        for measure in measures {
            groups.measure(table, measure, binder)?;
        }
        Ok(groups)
    }

    fn measure<'t>(
        &mut self,
        table: Table,
        measure: &'t Measure<'t>,
        binder: &mut Binder<'t>,
    ) -> Result<()> {
        let Measure {
            at,
            alias,
            function,
            ..
        } = *measure;
        if (self.columns.iter())
            .any(|column| column.labels[0] == alias || column.path.0[0] == alias)
        {
            return Err(at.bad(format_args!("the name '{alias}' is taken")));
        }
        let of = measure.of.as_ref().map(|node| binder.value(node, &table));
        let (of, ty) = of.transpose()?.unzip();
        self.columns.push(GroupColumn {
            labels: vec![alias.into()],
            path: Path::of(alias),
            ty: (ty.flatten().and_then(|ty| function.result(&ty))).unwrap_or(Type::DECIMAL),
        });
        let name = alias.into();
        self.aggregation.metrics.push(Metric { name, function, of });
        Ok(())
    }

    fn query<'a, 't>(
        self,
        after: &'t [Transformation<'t>],
        options: &'t Options<'t>,
        binder: &mut Binder<'t>,
    ) -> Result<(Query, Layout<'a>)> {
        if options.search.is_some() || !options.expand.is_empty() {
            return Err(unsupported("$search or $expand on groups"));
        }
        let resolver = GroupResolver {
            columns: &self.columns,
            labels: Vec::new(),
        };
        let later = after.iter().map(|transformation| match transformation {
            Transformation::Filter(node) => binder.condition(node, &resolver),
            Transformation::Search(at, _) | Transformation::Group { at, .. } => {
                Err(at.unsupported("anything but filter after a grouping"))
            }
        });
        let mut having = later.collect::<Result<Vec<_>>>()?;
        having.extend(binder.filter(options, &resolver)?);
        let (sort, layout) = (
            binder.sort(options, &resolver)?,
            self.layout(&options.select)?,
        );
        let query = Query {
            aggregation: Some(Aggregation {
                having: Condition::all_of(having),
                ..self.aggregation
            }),
            sort,
            page: query::paging(options),
            ..Query::default()
        };
        Ok((query, layout))
    }

    fn layout<'a>(&self, select: &[Item]) -> Result<Layout<'a>> {
        let covers = |item: &Item, column: &GroupColumn| {
            item.path == ["*"]
                || column
                    .labels
                    .get(..item.path.len())
                    .is_some_and(|start| *start == item.path[..])
        };
        if let Some(item) =
            (select.iter()).find(|item| !self.columns.iter().any(|it| covers(item, it)))
        {
            return Err(item.at.bad(format_args!(
                "no property '{}' in the groups",
                item.path.join("/")
            )));
        }
        let mut layout = Layout::default();
        for column in &self.columns {
            if select.is_empty() || select.iter().any(|item| covers(item, column)) {
                layout.nest(&column.labels, column.path.to_string().into());
            }
        }
        Ok(layout)
    }
}

fn labels(mut table: Table, path: &Path) -> Vec<Name> {
    let label = |name: &Name| {
        let label = table.label(name).into();
        let next = table
            .navigations()
            .find(|(relation, _)| relation.name == name);
        table = next.map_or(table, |(_, target)| target);
        label
    };
    path.0.iter().map(label).collect()
}

/// The part of a group's record that lies under `labels`.
#[derive(Clone)]
struct GroupResolver<'g> {
    columns: &'g [GroupColumn],
    labels: Vec<Name>,
}

impl Resolver for GroupResolver<'_> {
    fn member(&self, name: &str) -> Result<Member<Self>> {
        let depth = self.labels.len();
        let here =
            || (self.columns.iter()).filter(|column| column.labels.starts_with(&self.labels));
        let column = here()
            .find(|column| column.labels[depth] == name)
            .ok_or_else(|| {
                let hint = did_you_mean(name, here().map(|column| column.labels[depth].as_str()));
                Error::bad_request(format!("no property '{name}' in the groups{hint}"))
            })?;
        let segment = Path::of(&column.path.0[depth]);
        if column.labels.len() == depth + 1 {
            return Ok(Member::Field(segment, column.ty.clone()));
        }
        let labels = column.labels[..=depth].to_vec();
        Ok(Member::One(segment, Self { labels, ..*self }))
    }
}
