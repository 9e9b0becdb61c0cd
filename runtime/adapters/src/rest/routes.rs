//! Which Action, and which of its rows, a path names.

use std::sync::Arc;

use caprail_model::suggest::did_you_mean;
use caprail_model::{ActionKind, ActionView, Error, Name, Record, Result, Surface, Value};

use super::comma_list;
use crate::http::url;

/// A surface's paths. Where two fit, a fixed segment wins over a parameter or a key, from the left.
pub struct Routes(Vec<Route>);

struct Route {
    segments: Vec<Segment>,
    /// The position in [`Surface::actions`], or why the Action is not ready.
    action: Result<usize>,
    function_route: Option<FunctionRoute>,
}

/// A function's routes lie below its path.
#[derive(Clone, Copy)]
pub enum FunctionRoute {
    Execute,
    Executions,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Segment {
    Fixed(Name),
    Parameter(Name),
    Key,
}

pub struct Target<'a> {
    pub action: &'a ActionView,
    /// The parameters that the path gives.
    pub arguments: Record,
    /// The segment that names one row, still percent-encoded.
    pub key: Option<&'a str>,
    pub function_route: Option<FunctionRoute>,
}

impl Routes {
    pub fn of(surface: &Surface) -> Arc<Self> {
        surface.derived(|surface| {
            let ready = surface
                .actions
                .iter()
                .enumerate()
                .filter(|(_, it)| has_path(it));
            let ready = ready.map(|(at, action)| (&action.path, has_row_path(action), Ok(at)));
            // These keep their paths, which could otherwise be taken for the keys of another Action.
            let not_ready = surface
                .withheld
                .iter()
                .map(|it| (&it.path, true, Err(it.error.clone())));
            let mut routes = Vec::new();
            for (path, has_rows, action) in ready.chain(not_ready) {
                let segments: Vec<_> = path.split('/').map(Segment::read).collect();
                let kind = action.as_ref().ok().map(|at| &surface.actions[*at].kind);
                if kind.is_none_or(|kind| *kind == ActionKind::Function) {
                    routes.extend(
                        of_function(&segments).map(|(segments, function_route)| Route {
                            segments,
                            action: action.clone(),
                            function_route: Some(function_route),
                        }),
                    );
                }
                if kind == Some(&ActionKind::Function) {
                    continue;
                }
                let keyed = has_rows.then(|| [&segments[..], &[Segment::Key]].concat());
                routes.extend(keyed.into_iter().chain([segments]).map(|segments| Route {
                    segments,
                    action: action.clone(),
                    function_route: None,
                }));
            }
            routes.sort_by_cached_key(|route| {
                let open = |segment: &Segment| !matches!(segment, Segment::Fixed(_));
                route.segments.iter().map(open).collect::<Vec<_>>()
            });
            Self(routes)
        })
    }

    pub fn find<'a>(&self, surface: &'a Surface, path: &[&'a str]) -> Result<Target<'a>> {
        let Some(route) = self.0.iter().find(|route| fits(&route.segments, path)) else {
            return Err(not_found(surface, path));
        };
        let mut target = Target {
            action: &surface.actions[route.action.clone()?],
            arguments: Record::default(),
            key: None,
            function_route: route.function_route,
        };
        for (segment, given) in route.segments.iter().zip(path) {
            match segment {
                Segment::Fixed(_) => {}
                Segment::Parameter(name) => {
                    target
                        .arguments
                        .set(name, url::decode(given)?.as_ref().into());
                }
                Segment::Key => target.key = Some(given),
            }
        }
        Ok(target)
    }
}

fn fits(segments: &[Segment], path: &[&str]) -> bool {
    segments.len() == path.len()
        && (segments.iter().zip(path)).all(|(segment, given)| match segment {
            Segment::Fixed(name) => name == given,
            Segment::Parameter(_) | Segment::Key => true,
        })
}

fn of_function(path: &[Segment]) -> [(Vec<Segment>, FunctionRoute); 3] {
    let below = |rest: &[Segment]| [path, rest].concat();
    let executions = Segment::read("executions");
    [
        (below(&[Segment::read("execute")]), FunctionRoute::Execute),
        (
            below(std::slice::from_ref(&executions)),
            FunctionRoute::Executions,
        ),
        (
            below(&[executions, Segment::Key]),
            FunctionRoute::Executions,
        ),
    ]
}

impl Segment {
    fn read(text: &str) -> Self {
        match text
            .strip_prefix('{')
            .and_then(|rest| rest.strip_suffix('}'))
        {
            Some(name) => Self::Parameter(name.into()),
            None => Self::Fixed(text.into()),
        }
    }
}

impl Target<'_> {
    /// A value for each key field. A comma inside one part of a composite key is written `%2C`.
    pub fn key(&self) -> Result<Vec<Value>> {
        let Some(segment) = self.key else {
            return Ok(Vec::new());
        };
        let fields = &self.action.key;
        let parts: Vec<Value> = if fields.len() == 1 {
            vec![url::decode(segment)?.as_ref().into()]
        } else if segment.contains(',') {
            let part = |part| Ok(url::decode(part)?.as_ref().into());
            segment.split(',').map(part).collect::<Result<_>>()?
        } else {
            // Many clients encode a whole segment, its commas included.
            comma_list::values("the key", &url::decode(segment)?)?
        };
        if parts.len() != fields.len() {
            return Err(Error::bad_request(format!(
                "the key of {} has {} parts, separated by commas: {}",
                self.action.name,
                fields.len(),
                fields.join(",")
            )));
        }
        Ok(parts)
    }
}

/// The segment that [`Target::key`] reads back as `key`.
pub fn key_segment(key: &[Value]) -> String {
    let parts = key
        .iter()
        .map(|part| url::encode(&part.to_text()).to_string());
    parts.collect::<Vec<_>>().join(",")
}

pub fn has_path(action: &ActionView) -> bool {
    action.kind != ActionKind::Prompt
}

pub fn has_row_path(action: &ActionView) -> bool {
    matches!(action.kind, ActionKind::Entity(_)) && !action.key.is_empty()
}

fn not_found(surface: &Surface, path: &[&str]) -> Error {
    let actions = || surface.actions.iter().filter(|action| has_path(action));
    let whole = path.join("/");
    let hint = match actions().find(|action| path.first() == Some(&action.name.as_str())) {
        Some(action) if action.kind == ActionKind::Function => {
            format!("; to call the function, POST to '{}/execute'", action.path)
        }
        Some(action) if action.path != action.name => format!("; its path is '{}'", action.path),
        Some(action) if has_row_path(action) => {
            "; to reach related rows, use expand or filter".to_owned()
        }
        Some(action) => format!("; {} has no key, so its rows have no paths", action.name),
        None => {
            let paths = || actions().map(|action| action.path.as_str());
            Some(did_you_mean(&whole, paths()))
                .filter(|hint| !hint.is_empty())
                .unwrap_or_else(|| did_you_mean(path.first().unwrap_or(&""), paths()))
        }
    };
    Error::not_found(format!(
        "no action at '{whole}' in {}{hint}",
        surface.capability
    ))
}
