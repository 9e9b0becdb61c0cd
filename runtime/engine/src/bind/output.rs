//! Binds a selection. An expansion that lies in its parent's database is nested in the same statement; any other is
//! stitched on afterwards, from one more select for each batch of parents.

use std::mem;
use std::sync::Arc;

use caprail_model::{Error, Expansion, Name, Paging, Result, Selection};
use caprail_sources::plan::{Output, Scalar, Term};

use super::paths::Chain;
use super::{Binder, QueryPlan};
use crate::executor::ExecutionTarget;

/// How a row becomes a record. Its first outputs are the members, in order; those after them are for the engine.
#[derive(Clone, Default)]
pub(crate) struct RowMapping {
    pub names: Arc<Vec<Name>>,
    pub members: Vec<Member>,
}

#[derive(Clone)]
pub(crate) enum Member {
    Value,
    /// A value that is sent as text.
    Text,
    One(RowMapping),
    Many(RowMapping, ResidualPaging),
    /// The rows, or else their count, that a plan's stitch finds for the outputs at `key`.
    Stitched {
        stitch: usize,
        key: Vec<usize>,
        count: bool,
    },
}

/// What remains to be done to one parent's related rows, where the source could not do it.
#[derive(Clone, Default)]
pub(crate) struct ResidualPaging {
    /// The outputs that identify a row, if one may come more than once.
    pub distinct_by: Vec<usize>,
    pub offset: u64,
    pub limit: Option<u64>,
}

#[derive(Clone)]
pub(crate) struct Stitch {
    /// For all parents at once: it lacks the condition on their keys.
    pub plan: QueryPlan,
    /// The columns that hold a parent's key, and their positions among the outputs.
    pub parent_key: Vec<(Scalar, usize)>,
    pub many: bool,
    pub paging: ResidualPaging,
    /// The number of rows before paging is wanted too.
    pub counted: bool,
}

impl<'a> Binder<'a> {
    /// Gives the select its members. Its filter and order are bound before, since they decide where it runs.
    pub fn members(&mut self, selection: &Selection) -> Result<RowMapping> {
        let fields = self.fields(selection)?;
        let count = fields.len() + selection.expand.len();
        let (mut names, mut members) = (Vec::with_capacity(count), Vec::with_capacity(count));
        self.frame.select.output.reserve(count);
        for (name, column, as_string) in fields {
            self.frame
                .select
                .output
                .push(Output::Value(self.frame.row.column(column)));
            names.push(name);
            members.push(if as_string {
                Member::Text
            } else {
                Member::Value
            });
        }
        let mut keys = Vec::new();
        for expansion in selection
            .expand
            .iter()
            .filter(|_| self.frame.columns.is_none())
            .collect::<Vec<_>>()
        {
            names.push(expansion.alias.clone());
            names.extend(expansion.query.page.count.then(|| expansion.count_name()));
            let chain = self.expandable(expansion)?;
            match self.nested(&chain, expansion)? {
                Some(nested) => members.extend(nested),
                None => {
                    let (stitch, key) = self.stitched(&chain, expansion)?;
                    for count in [false]
                        .into_iter()
                        .chain(expansion.query.page.count.then_some(true))
                    {
                        keys.push((members.len(), key.clone()));
                        members.push(Member::Stitched {
                            stitch,
                            key: Vec::new(),
                            count,
                        });
                        self.frame
                            .select
                            .output
                            .push(Output::Value(Scalar::integer(0)));
                    }
                }
            }
        }
        for (at, columns) in keys {
            if let Member::Stitched { key, .. } = &mut members[at] {
                *key = columns
                    .into_iter()
                    .map(|column| self.ensure_output(column))
                    .collect();
            }
        }
        Ok(RowMapping {
            names: Arc::new(names),
            members,
        })
    }

    /// The position of a value among the outputs, where it is added after the members if it is not one of them.
    pub fn ensure_output(&mut self, scalar: Scalar) -> usize {
        let (outputs, wanted) = (&mut self.frame.select.output, Output::Value(scalar));
        outputs
            .iter()
            .position(|output| *output == wanted)
            .unwrap_or_else(|| {
                outputs.push(wanted);
                outputs.len() - 1
            })
    }

    /// As [`Self::ensure_output`] for each of these fields of the current rows, in linear time.
    pub fn ensure_fields(&mut self, names: &[Name]) -> Result<Vec<usize>> {
        let (row, outputs) = (&self.frame.row, &mut self.frame.select.output);
        let columns = names
            .iter()
            .map(|name| Ok(self.frame.dataset.field(name)?.column));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let mut positions = vec![None; columns.iter().max().map_or(0, |last| last + 1)];
        for (at, output) in outputs.iter().enumerate() {
            if let Output::Value(scalar) = output
                && let Term::Column(alias, column) = scalar.term
                && alias == row.alias
                && let Some(position) = positions.get_mut(column)
            {
                position.get_or_insert(at);
            }
        }
        let position = |column: usize| {
            *positions[column].get_or_insert_with(|| {
                outputs.push(Output::Value(row.column(column)));
                outputs.len() - 1
            })
        };
        Ok(columns.into_iter().map(position).collect())
    }

    /// A field of the current rows.
    pub fn column(&self, field: &str) -> Result<Scalar> {
        Ok(self
            .frame
            .row
            .column(self.frame.dataset.field(field)?.column))
    }

    fn fields(&self, selection: &Selection) -> Result<Vec<(Name, usize, bool)>> {
        let dataset = self.frame.dataset;
        let member = |field: &crate::FieldInfo| (field.name.clone(), field.column, field.as_string);
        match (&self.frame.columns, &selection.fields) {
            (Some(columns), _) => Ok(columns
                .iter()
                .enumerate()
                .map(|(at, (path, as_string))| (path.to_string().into(), at, *as_string))
                .collect()),
            (None, Some(names)) => names
                .iter()
                .map(|name| dataset.field(name).map(member))
                .collect(),
            (None, None) => Ok(dataset
                .fields()
                .iter()
                .filter(|field| !field.hidden)
                .map(member)
                .collect()),
        }
    }

    fn expandable(
        &self,
        Expansion {
            relation, query, ..
        }: &Expansion,
    ) -> Result<Chain<'a>> {
        if query.aggregation.is_some() || query.page.after.is_some() {
            return Err(Error::bad_request(format!(
                "the expansion of '{relation}' takes no aggregation and no cursor"
            )));
        }
        self.chain(std::slice::from_ref(relation))
    }

    /// The members of an expansion inside this statement. `None`, with nothing changed, if it cannot be there.
    fn nested(
        &mut self,
        chain: &Chain<'a>,
        Expansion { query, .. }: &Expansion,
    ) -> Result<Option<Vec<Member>>> {
        let ExecutionTarget::Direct(source, database) = self.route()? else {
            return Ok(None);
        };
        if chain.hops().any(|hop| hop.table.source != source) {
            return Ok(None);
        }
        let (many, values) = (chain.relations[0].many, self.values.len());
        let (select, member) = self.subquery(chain, |binder| {
            binder.filter_and_sort(query, many)?;
            if binder.sources.len() > 1 {
                return Ok(None);
            }
            let mapping = binder.members(&query.select)?;
            if !many {
                binder.limit_offset(0, Some(1));
                return Ok(Some(Member::One(mapping)));
            }
            let mut paging = binder.paging(chain, &query.page);
            if database.supports_nested_limit() && paging.distinct_by.is_empty() {
                binder.limit_offset(mem::take(&mut paging.offset), paging.limit.take());
            }
            Ok(Some(Member::Many(mapping, paging)))
        })?;
        let Some(member) = member else {
            self.sources.truncate(1);
            self.values.truncate(values);
            return Ok(None);
        };
        self.frame.select.output.push(if many {
            Output::Many(Box::new(select))
        } else {
            Output::One(Box::new(select))
        });
        if query.page.count {
            let count = self.count(chain, |binder| binder.filter_and_sort(query, false))?;
            self.frame.select.output.push(Output::Value(count));
        }
        Ok(Some(
            [member]
                .into_iter()
                .chain(query.page.count.then_some(Member::Value))
                .collect(),
        ))
    }

    /// An expansion's filter and order cannot see its parent, since it may run without it.
    fn filter_and_sort(&mut self, query: &caprail_model::Query, sorted: bool) -> Result<()> {
        let outer = mem::take(&mut self.outer);
        let bound = self.filter(query.filter.as_ref()).and_then(|()| {
            if sorted {
                self.sort(&query.sort, true)
            } else {
                Ok(false)
            }
        });
        self.outer = outer;
        bound.map(drop)
    }

    /// Adds a stitch. Gives its number, and the columns of the current rows that it goes by.
    fn stitched(
        &mut self,
        chain: &Chain<'a>,
        Expansion { query, .. }: &Expansion,
    ) -> Result<(usize, Vec<Scalar>)> {
        let many = chain.relations[0].many;
        let mut binder = Binder::new(self.executor()?, chain.target, &[]);
        let (frame, first) = binder.join_chain(chain)?;
        binder.frame = frame;
        binder.filter_and_sort(query, many)?;
        let mapping = binder.members(&query.select)?;
        let paging = binder.paging(chain, &query.page);
        let linked: Vec<_> = first
            .on
            .iter()
            .map(|(_, there)| binder.frame.select.from.column(*there))
            .collect();
        let parent_key = linked
            .into_iter()
            .map(|column| (column.clone(), binder.ensure_output(column)))
            .collect();
        self.stitches.push(Stitch {
            plan: binder.finish(mapping)?,
            parent_key,
            many,
            paging,
            counted: query.page.count,
        });
        Ok((
            self.stitches.len() - 1,
            first
                .on
                .iter()
                .map(|(here, _)| self.frame.row.column(*here))
                .collect(),
        ))
    }

    fn paging(&mut self, chain: &Chain<'a>, page: &Paging) -> ResidualPaging {
        let key = chain.target.key_fields().filter(|_| chain.repeats());
        let distinct_by = key
            .map(|field| self.ensure_output(self.frame.row.column(field.column)))
            .collect();
        ResidualPaging {
            distinct_by,
            offset: page.offset,
            limit: page.limit,
        }
    }
}
