//! Dotted paths such as `album.artist.Name`, as REST and the query gateway write them.
//!
//! A field's own name may hold a dot. At each segment such a field wins over a relation.

use caprail_model::suggest::{did_you_mean, nearest};
use caprail_model::{
    ActionView, Comparison, Condition, Error, ErrorKind, Expr, Field, Name, Path, Relation, Result,
    Selection, Surface, Value, limits,
};

/// The rows at which paths start.
#[derive(Clone, Copy)]
pub struct PathRoot<'a> {
    pub surface: &'a Surface,
    pub action: &'a ActionView,
}

/// Where a path leads: through `relations`, and then to a field unless it ends with them.
pub struct ResolvedPath<'a> {
    pub relations: Vec<&'a Relation>,
    pub field: Option<&'a Field>,
    /// The rows behind the last relation.
    pub target: PathRoot<'a>,
}

impl<'a> PathRoot<'a> {
    /// A path to a field or to a relation.
    pub fn resolve(self, text: &str) -> Result<ResolvedPath<'a>> {
        let mut resolved = self.empty_path();
        let mut rest = text;
        loop {
            let action = resolved.target.action;
            resolved.field = self.surface.find_field(action, rest);
            if resolved.field.is_some() {
                return Ok(resolved);
            }
            match rest.split_once('.') {
                Some((relation, further)) => {
                    resolved
                        .follow(relation)
                        .map_err(|error| or_dotted_field(error, action, rest))?;
                    rest = further;
                }
                None if action.relations.iter().any(|it| it.name == rest) => {
                    resolved.follow(rest)?;
                    return Ok(resolved);
                }
                None => return Err(no_member(action, rest)),
            }
        }
    }

    /// A path that must end at a field.
    pub fn field(self, text: &str) -> Result<Path> {
        let resolved = self.resolve(text)?;
        match (resolved.field, resolved.target.action.fields.first()) {
            (None, Some(example)) => Err(Error::bad_request(format!(
                "'{text}' is a relation; name one of its fields, such as '{text}.{}'",
                example.name
            ))),
            _ => Ok(resolved.path()),
        }
    }

    /// A path of relations only.
    pub fn relations(self, text: &str) -> Result<ResolvedPath<'a>> {
        let mut resolved = self.empty_path();
        text.split('.').try_for_each(|name| resolved.follow(name))?;
        Ok(resolved)
    }

    pub fn related(self, relation: &Relation) -> Result<Self> {
        let action = self.surface.action(&relation.target)?;
        Ok(Self { action, ..self })
    }

    /// The members of a row under `select`, in order.
    pub fn members(self, select: &'a Selection) -> Vec<&'a Name> {
        let selectable = self.action.fields.iter().filter(|field| field.selectable);
        let mut members: Vec<_> = match &select.fields {
            Some(fields) => fields.iter().collect(),
            None => selectable.map(|field| &field.name).collect(),
        };
        members.extend(select.expand.iter().map(|expansion| &expansion.alias));
        members
    }

    fn empty_path(self) -> ResolvedPath<'a> {
        ResolvedPath {
            relations: Vec::new(),
            field: None,
            target: self,
        }
    }
}

impl ResolvedPath<'_> {
    pub fn path(&self) -> Path {
        let relations = self.relations.iter().map(|relation| &relation.name);
        let field = self.field.map(|field| &field.name);
        Path(relations.chain(field).cloned().collect())
    }

    /// A condition that `test` makes of what is reached. Behind a to-many relation, one row must meet all of it.
    pub fn condition(&self, test: impl FnOnce(Expr) -> Condition) -> Condition {
        let mut path = self.path();
        match self.relations.iter().rposition(|relation| relation.many) {
            Some(last) if last + 1 < path.0.len() => {
                let inner = Path(path.0.split_off(last + 1));
                Condition::Any(path, Box::new(test(Expr::Field(inner))))
            }
            _ => test(Expr::Field(path)),
        }
    }

    /// Whether what is reached has a value. A to-many relation has one if it has a row.
    pub fn has_value(&self, wanted: bool) -> Condition {
        if self.field.is_none() && self.relations.last().is_some_and(|last| last.many) {
            let some = Condition::Any(self.path(), Box::new(Condition::Constant(true)));
            return if wanted { some } else { !some };
        }
        let comparison = if wanted {
            Comparison::Ne
        } else {
            Comparison::Eq
        };
        Condition::field(self.path(), comparison, Value::Null)
    }

    fn follow(&mut self, name: &str) -> Result<()> {
        if self.relations.len() == limits::EXPANSION_DEPTH {
            return Err(Error::bad_request(format!(
                "a path passes through more relations than the limit of {}",
                limits::EXPANSION_DEPTH
            )));
        }
        let relation = self.target.action.relation(name)?;
        self.target = self.target.related(relation)?;
        self.relations.push(relation);
        Ok(())
    }
}

fn no_member(action: &ActionView, name: &str) -> Error {
    let fields = action.fields.iter().map(|field| &field.name);
    let members = fields.chain(action.relations.iter().map(|relation| &relation.name));
    let hint = did_you_mean(name, members.map(Name::as_str));
    Error::bad_request(format!("no field '{name}' in {}{hint}", action.name))
}

/// What looked like a path through an unknown relation may be a typo for a field with a dot in its name.
fn or_dotted_field(error: Error, action: &ActionView, text: &str) -> Error {
    let names = action.fields.iter().map(|field| field.name.as_str());
    let near = nearest(text, names.filter(|name| name.contains('.')));
    match near {
        Some(_) if error.kind == ErrorKind::UnknownRelation => no_member(action, text),
        _ => error,
    }
}
