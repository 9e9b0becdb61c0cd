//! Tables that the scripts in `conformance/lake` write with the formats' own tools, and the answers that are due.

use std::path::Path;

use caprail_tests::{Launch, Server, conformance, eventually};
use serde_json::{Value, json};

use super::{entity, manifests, raw_rows};

pub struct Written(Vec<Value>);

impl Written {
    pub async fn by(script: &str, arguments: &[&str], folder: &Path) -> Self {
        std::fs::create_dir_all(folder).unwrap();
        let mut command = conformance::python(&format!("lake/{script}.py"));
        let printed = conformance::run(command.args(arguments).current_dir(folder)).await;
        Self(serde_json::from_str(&printed).unwrap())
    }

    /// Writes the tables into the folder `data`, and serves them.
    pub async fn serve(script: &str, arguments: &[&str]) -> (Self, Server) {
        let launch = Launch::new("");
        let written = Self::by(script, arguments, &launch.folder().join("data")).await;
        let manifests = manifests(json!({"path": "data"}), written.entities());
        let server = launch.file("manifests.yaml", manifests).start().await;
        (written, server)
    }

    /// Each case, with the name of its entity: its table's, as far as a name allows, and its position.
    fn cases(&self) -> impl Iterator<Item = (String, &Value)> {
        self.0.iter().enumerate().map(|(at, case)| {
            let table = case["table"].as_str().unwrap();
            let letters = table.replace(|c: char| !c.is_ascii_alphabetic(), "");
            (format!("{}{at}", letters.to_lowercase()), case)
        })
    }

    pub fn names(&self) -> impl Iterator<Item = String> {
        self.cases().map(|(name, _)| name)
    }

    pub fn entities(&self) -> Vec<Value> {
        let of = |(name, case): (String, &Value)| {
            entity(
                &name,
                case["table"].as_str().unwrap(),
                case["settings"].clone(),
            )
        };
        self.cases().map(of).collect()
    }

    /// Waits until the server has read every table, since a slow machine starts to serve before that.
    pub async fn check(&self, server: &Server) {
        eventually("the tables are read", async || {
            let status = server.admin("/status").await.text;
            !status.contains("still being read")
        })
        .await;
        let mut wrong = Vec::new();
        for (name, case) in self.cases() {
            let fault = server.load_error(&name).await.unwrap_or_default();
            let mut words = case["refusal"].as_array().unwrap().iter();
            if let Some(lacking) = words.find(|it| !fault.contains(it.as_str().unwrap())) {
                wrong.push(format!("the fault of {name} lacks {lacking}: {fault}"));
            }
            for (query, due) in case["answers"].as_object().unwrap() {
                let rows = raw_rows(server, &format!("{name}?{query}")).await;
                if rows != *due {
                    wrong.push(format!("{name}?{query} gives {rows}, not {due}"));
                }
            }
        }
        assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    }

    /// Whether the first table's rows are served.
    pub async fn is_served(&self, server: &Server) -> bool {
        let (name, case) = self.cases().next().unwrap();
        let response = server.get(&format!("/t/rest/v1/{name}")).await;
        response.status == 200 && response.raw("/data") == case["answers"][""]
    }
}
