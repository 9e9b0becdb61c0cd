//! Checks that the pods of a Capability with `runtime.distributed` have files in common.

use super::Scope;
use crate::Runtime;
use crate::error::Finding;

const FIELD: &str = "runtime.distributed";

pub fn warnings(runtime: &Runtime, scope: Scope) -> Vec<Finding> {
    if runtime.distributed.is_none() {
        return Vec::new();
    }
    let folders: Vec<_> = (scope.definition.sources.iter())
        .filter_map(|(name, source)| Some((name, &source.files.as_ref()?.path)))
        .collect();
    if folders.is_empty() {
        let message = "has no effect, since only queries over a files source are distributed";
        return vec![Finding::invalid(FIELD, message)];
    }
    // Any other absolute path is a part of the image.
    let is_in_pod = |path: &str| match path.strip_prefix('/') {
        Some(absolute) => match absolute.split('/').next() {
            Some("data") => runtime.data.is_none(),
            top => top == Some("tmp"),
        },
        None => runtime.data.is_none() && !path.starts_with("s3://"),
    };
    let unshared = folders.into_iter().filter(|(_, path)| is_in_pod(path));
    let warning = |(name, _)| {
        let message = format!(
            "each pod has a folder of its own for source '{name}', and all must see the same files; \
             keep them on S3, or on a volume in runtime.data"
        );
        Finding::invalid(FIELD, message)
    };
    unshared.map(warning).collect()
}
