//! The labels and annotations that the operator reads and writes, and the rule for what a Capability owns.

use kube::ResourceExt;
use kube::api::DynamicObject;

use crate::queue::Key;

/// The label on all that the operator makes, and the only such objects that it watches.
pub const MANAGED_BY: [&str; 2] = ["app.kubernetes.io/managed-by", "caprail-operator"];
pub const CAPABILITY_LABEL: &str = "caprail.dev/capability";
/// The digest of the source that a Job compiles.
pub const BUILD_LABEL: &str = "caprail.dev/build";
/// A hash of a child as rendered, which shows that a field has been removed.
pub const HASH_ANNOTATION: &str = "caprail.dev/hash";
/// The kubelet refreshes a pod's mounted ConfigMap up to two minutes late, but at once when an
/// annotation of the pod changes.
pub const REFRESH_ANNOTATION: &str = "caprail.dev/refresh";
/// The annotation that names who created an object through the registry.
pub const CREATED_BY: &str = "caprail.dev/created-by";
/// Where `kubectl apply` keeps a second copy of an object.
pub const LAST_APPLIED: &str = "kubectl.kubernetes.io/last-applied-configuration";

/// An object with the operator's labels and no controller, as a restored backup has, is adopted.
pub fn is_child(object: &DynamicObject, capability: &Key, uid: &str) -> bool {
    let label = |name: &str| object.labels().get(name).map(String::as_str);
    let mut owners = object.owner_references().iter();
    match owners.find(|owner| owner.controller == Some(true)) {
        Some(owner) => owner.uid == uid,
        None => {
            label(MANAGED_BY[0]) == Some(MANAGED_BY[1])
                && label(CAPABILITY_LABEL) == Some(&capability.name)
        }
    }
}
