//! The operator's command line. The chart fills it in from its values.

use std::net::SocketAddr;
use std::path::PathBuf;

use k8s_openapi::api::core::v1::EnvVar;
use k8s_openapi::api::networking::v1::NetworkPolicyIngressRule;
use serde::de::DeserializeOwned;

const PULL_POLICIES: [&str; 3] = ["Always", "IfNotPresent", "Never"];

/// Runs Caprail's Capabilities on Kubernetes.
#[derive(Clone, Debug, clap::Parser)]
#[command(version)]
pub struct Settings {
    #[command(flatten)]
    pub runtime: RuntimeSettings,
    #[command(flatten)]
    pub compiler: CompilerSettings,
    #[command(flatten)]
    pub registry: RegistrySettings,
    /// A namespace to operate in. Repeat it for several; without it, all.
    #[arg(long = "namespace", value_name = "NAME")]
    pub namespaces: Vec<String>,
    /// The Lease, in the operator's own namespace, that elects the replica which writes.
    #[arg(long, default_value = "caprail-operator", value_name = "NAME")]
    pub lease: String,
    /// This replica's name, in the Lease and in Events.
    #[arg(long, env = "HOSTNAME", value_name = "NAME")]
    pub identity: String,
    /// Where /healthz, /readyz and /metrics are served.
    #[arg(long, default_value = "127.0.0.1:9090", value_name = "ADDRESS")]
    pub admin_listen: SocketAddr,
    /// What to log, such as info or caprail_operator=debug.
    #[arg(long, default_value = "info", value_name = "FILTER")]
    pub log: String,
}

/// What the pods of all Capabilities have in common.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct RuntimeSettings {
    /// The image that serves each Capability.
    #[arg(id = "runtime-image", long, value_name = "IMAGE")]
    pub image: String,
    /// When a node pulls that image.
    #[arg(
        id = "runtime-image-pull-policy",
        long,
        value_name = "POLICY",
        default_value = "IfNotPresent",
        value_parser = PULL_POLICIES,
    )]
    pub pull_policy: String,
    /// A variable for each Capability's pods, as in a container's env. Repeat it for several.
    #[arg(long = "runtime-env", value_name = "JSON", value_parser = json::<EnvVar>)]
    pub env: Vec<EnvVar>,
    /// An ingress rule of each Capability's NetworkPolicy. Repeat it for several; without it, there is no policy.
    #[arg(long = "runtime-allow", value_name = "JSON", value_parser = json::<NetworkPolicyIngressRule>)]
    pub allowed: Vec<NetworkPolicyIngressRule>,
}

/// What the Jobs that compile functions have in common.
#[derive(Clone, Debug, clap::Args)]
pub struct CompilerSettings {
    /// The image that compiles functions.
    #[arg(
        id = "compiler-image",
        long,
        value_name = "IMAGE",
        default_value = concat!("caprail-compiler:", env!("CARGO_PKG_VERSION")),
    )]
    pub image: String,
    /// When a node pulls that image.
    #[arg(
        id = "compiler-image-pull-policy",
        long,
        value_name = "POLICY",
        default_value = "IfNotPresent",
        value_parser = PULL_POLICIES,
    )]
    pub pull_policy: String,
}

/// Where the registry listens.
#[derive(Clone, Debug, clap::Args)]
pub struct RegistrySettings {
    /// Where the registry is served. Without it there is none.
    #[arg(long = "registry-listen", value_name = "ADDRESS")]
    pub listen: Option<SocketAddr>,
    /// A folder with the registry's tls.crt and tls.key, which are read again when they change.
    #[arg(long = "registry-tls-dir", value_name = "FOLDER")]
    pub tls_dir: Option<PathBuf>,
    /// Lets the registry take tokens over plain HTTP beyond loopback, as behind a mesh that encrypts.
    #[arg(long = "registry-allow-plaintext")]
    pub allow_plaintext: bool,
}

fn json<T: DeserializeOwned>(text: &str) -> serde_json::Result<T> {
    serde_json::from_str(text)
}
