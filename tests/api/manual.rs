//! The README and the pages of `docs/` hold what the product does.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use caprail_tests::{Launch, Server};

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn pages() -> Vec<(PathBuf, String)> {
    let docs = fs::read_dir(root().join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let pages = docs.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    pages
        .chain([root().join("README.md")])
        .map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
        .collect()
}

/// Each fenced block, without the line that names its language.
fn blocks(page: &str) -> impl Iterator<Item = &str> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .map(|block| block.split_once('\n').unwrap().1)
}

/// The `curl` commands of a block that call the Chinook example, each with its further lines.
fn commands(block: &str) -> Vec<String> {
    let mut commands: Vec<String> = Vec::new();
    for line in block.lines().map(|line| line.trim_start_matches("$ ")) {
        match commands
            .last_mut()
            .filter(|last| last.ends_with('\\') || last.matches('\'').count() % 2 == 1)
        {
            Some(unfinished) => *unfinished += &format!("\n{line}"),
            None => commands.extend(line.starts_with("curl ").then(|| line.into())),
        }
    }
    commands.retain(|command| command.contains("localhost:8080/chinook/"));
    commands
}

async fn example() -> Server {
    Launch::new("")
        .args(&[root().join("examples/chinook").to_str().unwrap()])
        .start()
        .await
}

fn run(server: &Server, command: &str) -> String {
    let local = command
        .replace("http://localhost:8080", "localhost:8080")
        .replace("localhost:8080", &server.url(""));
    let script = local.replacen("curl ", "curl -sS --fail-with-body --noproxy '*' ", 1);
    let output = Command::new("bash")
        .args(["-o", "pipefail", "-c", &script])
        .output()
        .unwrap();
    assert!(output.status.success(), "{command}\n{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[tokio::test]
async fn the_readme_s_first_request_gives_the_response_that_it_shows() {
    let readme = fs::read_to_string(root().join("README.md")).unwrap();
    let [serve, request, output] = blocks(&readme).take(3).collect::<Vec<_>>()[..] else {
        panic!("the README starts otherwise");
    };
    assert_eq!(serve, "cargo run -- serve examples/chinook\n");
    assert_eq!(run(&example().await, request), output.trim());
}

#[tokio::test]
async fn every_request_that_a_page_sends_to_the_example_succeeds() {
    let mut sent = 0;
    for (path, page) in pages() {
        let commands: Vec<_> = blocks(&page).flat_map(commands).collect();
        if commands.is_empty() {
            continue;
        }
        let server = example().await;
        for command in commands {
            let output = run(&server, &command);
            assert!(
                !output.contains(r#""errors":"#),
                "{}: {output}",
                path.display()
            );
            sent += 1;
        }
    }
    assert!(sent >= 5, "only {sent} requests were found");
}

#[test]
fn every_link_between_pages_leads_to_a_file_and_every_page_is_in_the_readme() {
    let readme = fs::read_to_string(root().join("README.md")).unwrap();
    for (path, page) in pages() {
        let prose = page
            .split("```")
            .step_by(2)
            .flat_map(|text| text.split('`').step_by(2))
            .collect::<String>();
        let targets = prose
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split([')', '#']).next());
        for target in targets.filter(|target| !target.contains("://")) {
            assert!(
                path.with_file_name("").join(target).exists(),
                "{}: {target}",
                path.display()
            );
        }
        let name = path.file_name().unwrap().to_str().unwrap();
        assert!(
            name == "README.md" || readme.contains(&format!("(docs/{name})")),
            "{name}"
        );
    }
}
