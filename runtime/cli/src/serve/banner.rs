//! The start-up banner: the two addresses, in a fixed form that scripts may read, then URLs to try.

use std::collections::BTreeMap;
use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};

use caprail_crds::{ActionDefinition, ActivePackage, EntityOperation, Resolved};
use caprail_model::Protocol;

pub fn print((mut api, admin): (SocketAddr, SocketAddr), capabilities: &[Resolved]) {
    let mut lines = vec![
        format!("Listening on http://{api}"),
        format!("Admin on http://{admin}"),
    ];
    if api.ip().is_unspecified() {
        api.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    for resolved in capabilities {
        lines.push(format!("\n{}", heading(resolved)));
        if resolved.access.console {
            lines.push(format!("  Console  http://{api}/{}/", resolved.name));
        }
        let mut routes = BTreeMap::new();
        for grant in &resolved.access.packages {
            for protocol in &grant.spec.protocols {
                routes
                    .entry((grant.spec.version(), protocol))
                    .or_insert_with(|| samples(*protocol, grant, resolved));
            }
        }
        let samples = routes.into_values().flatten();
        lines.extend(
            samples
                .map(|(what, path)| format!("  {what:<8} http://{api}/{}/{path}", resolved.name)),
        );
    }
    // Nobody may be reading, and the server is of use all the same.
    drop(writeln!(std::io::stdout(), "{}", lines.join("\n")));
}

fn heading(resolved: &Resolved) -> String {
    let (name, access) = (&resolved.name, &resolved.access);
    let takes_credentials =
        access.auth.all_issuers().next().is_some() || !access.auth.api_keys.is_empty();
    let note = if access.packages.is_empty() {
        " has no Package, so nothing of it can be reached"
    } else if access.enabled_for.is_empty() {
        " is enabled for no tenant; set enabledFor"
    } else if access.auth.anonymous.is_some() {
        ""
    } else if takes_credentials {
        " (send 'Authorization: Bearer ...')"
    } else {
        " identifies no caller; set auth"
    };
    format!("{name}{note}")
}

/// Paths below the Capability, each with what it is.
fn samples(
    protocol: Protocol,
    grant: &ActivePackage,
    resolved: &Resolved,
) -> Vec<(&'static str, String)> {
    let version = grant.spec.version();
    match protocol {
        Protocol::Rest => {
            let lists = |action: &&ActionDefinition| {
                let entity = action.spec.entity.as_ref();
                grant.offers(action)
                    && entity
                        .is_some_and(|entity| entity.operations().contains(&EntityOperation::List))
            };
            let first = resolved.definition.actions.values().find(lists);
            let path = first.map(ActionDefinition::path).unwrap_or_default();
            vec![
                ("REST", format!("rest/{version}/{path}")),
                ("OpenAPI", format!("rest/{version}/openapi.json")),
            ]
        }
        Protocol::Odata => vec![("OData", format!("odata/{version}/"))],
        Protocol::Gql => vec![("GraphQL", format!("gql/{version}"))],
        Protocol::Mcp => vec![("MCP", format!("mcp/{version}"))],
        Protocol::Query => vec![("Query", format!("query/{version}/find"))],
        Protocol::Stream => vec![("Streams", format!("stream/{version}"))],
        Protocol::Ws => vec![("Socket", format!("ws/{version}"))],
        Protocol::Docs => vec![("Docs", format!("docs/{version}"))],
    }
}
