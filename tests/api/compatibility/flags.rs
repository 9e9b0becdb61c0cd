//! The commands' flags, with their defaults, variables and possible values, as `--help` shows them.

use std::process::Command;

use caprail_tests::program;
use caprail_tests::releases::{ANY, Growth, Release, breaks};
use serde_json::{Map, Value, json};

fn help(command: &str) -> String {
    let mut words = command.split(' ');
    let mut command = Command::new(program(words.next().unwrap()));
    let output = command.args(words).arg("-h").env_clear().output().unwrap();
    assert!(output.status.success(), "{command:?}: {output:?}");
    let help = String::from_utf8(output.stdout).unwrap();
    help.replace(env!("CARGO_PKG_VERSION"), "VERSION")
}

/// Each flag of a command, with what clap says of it in square brackets.
fn flags(help: &str) -> Value {
    let (mut flags, mut flag) = (Map::new(), None);
    for line in help.lines().map(str::trim) {
        if line.starts_with('-') {
            let name = line.split_whitespace().find(|word| word.starts_with("--"));
            flag = name.map(|name| name.trim_end_matches('.').to_owned());
        }
        let Some(flag) = &flag else { continue };
        let notes = flags.entry(flag).or_insert(json!({}));
        let bracketed = line.split('[').filter_map(|rest| rest.split_once(']'));
        for (name, values) in bracketed.filter_map(|(note, _)| note.split_once(": ")) {
            // A default of several words is told in prose.
            notes[name] = match name == "default" && values.contains(' ') {
                true => ANY.into(),
                false => values.split(", ").collect(),
            };
        }
    }
    flags.into()
}

fn all_flags() -> Value {
    let overview = help("caprail");
    let lines = overview.lines().skip_while(|line| *line != "Commands:");
    let names = lines
        .skip(1)
        .map_while(|line| line.split_whitespace().next());
    let commands = names.filter(|name| *name != "help");
    let commands = commands.map(|name| format!("caprail {name}"));
    let commands = commands.chain(["caprail".into(), "caprail-operator".into()]);
    commands.map(|it| (it.clone(), flags(&help(&it)))).collect()
}

#[test]
fn the_flags_of_each_release_are_there_with_their_defaults() {
    let present = all_flags();
    if let Some(release) = Release::to_record() {
        release.write_json("flags.json", &present);
    }
    for release in Release::all() {
        let recorded = release.read_json("flags.json");
        let found = breaks("", &recorded, &present, Growth::MembersAndItems);
        release.assert_kept("flags.json", &found);
    }
}
