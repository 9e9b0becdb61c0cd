//! The Rust client reads what a released server sent, writes what that server reads, and compiles its users' code.

use std::process::Command;

use caprail_model::wire::{Call, Frame, Wire};
use caprail_model::*;
use caprail_tests::releases::{ANY, Growth, Release, breaks};
use serde_json::{Value as Json, json};

use super::calls::on_memos;
use super::exchange::Exchange;

/// The variants that no recorded exchange holds.
fn rare_messages() -> Json {
    use ErrorKind::*;
    use EventKind::*;
    let errors = [
        BadRequest,
        Restriction,
        UnknownRelation,
        Unauthorized,
        Forbidden,
        NotFound,
        MethodNotAllowed,
        Conflict,
        PreconditionFailed,
        TooLarge,
        Unprocessable,
        RateLimited,
        ExecutionFailed,
        NotImplemented,
        Unavailable,
        SchemaChanged,
        Timeout,
        IndexNotReady,
        CheckpointExpired,
    ];
    let errors = errors.map(|kind| Frame::Failed(Error::new(kind, "why")));
    let events = [Create, Update, Delete, Reset, Ready, Heartbeat];
    let events = events.map(|kind| Event::signal(kind, "1-5f3a09c2-1".into()));
    let watched = documents::Response::Events(Box::pin(futures::stream::empty()));
    let frames = errors.into_iter().chain([
        Frame::Events(events.into()),
        Frame::Documents(watched),
        opened(),
    ]);
    let watch = documents::Operation::Watch {
        filters: Vec::new(),
        after: Some("1-5f3a09c2-1".into()),
    };
    json!({
        "calls": [Call::Lapsed.encode(), on_memos(watch).encode()],
        "frames": Vec::from_iter(frames.map(|frame| frame.encode())),
    })
}

fn opened() -> Frame {
    let info = CapabilityInfo {
        cors: Some(Cors {
            origins: vec!["*".into()],
            max_age_seconds: Some(600),
        }),
        jwt_issuer: Some("https://id.example.com".into()),
        ..CapabilityInfo::default()
    };
    let mut parameter = execution::any_input();
    parameter.ty = Type::List(Type::Uuid.into());
    let action = ActionView {
        name: "tag".into(),
        description: None,
        path: "tag".into(),
        kind: ActionKind::Function,
        parameters: vec![parameter],
        fields: Vec::new(),
        key: Vec::new(),
        relations: Vec::new(),
        restrictions: Restrictions::default(),
        watchable: false,
        may_hide_writes: false,
        denied: Vec::new(),
    };
    let mut surface = Surface::new("shop".into(), "v1".into(), None, vec![action]);
    surface.withheld.push(Withheld {
        name: "late".into(),
        path: "late".into(),
        error: Error::unavailable("no route to the host"),
    });
    Frame::Opened(info.into(), Tenant::new("acme").unwrap(), surface.into())
}

/// What is lost of a message when this build reads it and writes it again.
fn round_trip<T: Wire>(message: &Json, growth: Growth) -> Vec<String> {
    match T::decode(message.clone()) {
        Ok(decoded) => breaks("", message, &decoded.encode(), growth),
        Err(error) => vec![format!("{error}: {:.300}", message.to_string())],
    }
}

/// A call gains nothing, since a server refuses a member that it does not know.
fn call_round_trip(call: &Json) -> Vec<String> {
    round_trip::<Call>(call, Growth::None)
}

fn frame_round_trip(frame: &Json) -> Vec<String> {
    round_trip::<Frame>(frame, Growth::Members)
}

/// What the client would lose of a recorded call and its response.
pub fn round_trips(Exchange { request, response }: &Exchange) -> Vec<String> {
    if !request["path"].as_str().unwrap().contains("/canonical/") {
        return Vec::new();
    }
    // A masked time is no longer one.
    let masked_time = json!({"timestamp": ANY}).to_string();
    let frames = response["body"].as_array().unwrap().iter();
    let frames = frames.filter(|frame| !frame.to_string().contains(&masked_time));
    let mut found = call_round_trip(&request["body"]);
    found.extend(frames.flat_map(frame_round_trip));
    found
}

#[test]
fn the_client_reads_and_writes_the_rare_frames_of_each_release() {
    if let Some(release) = Release::to_record() {
        release.write_json("frames.json", &rare_messages());
    }
    for release in Release::all() {
        let rare = release.read_json("frames.json");
        let list = |name: &str| rare[name].as_array().unwrap().iter();
        let mut found: Vec<_> = list("calls").flat_map(call_round_trip).collect();
        found.extend(list("frames").flat_map(frame_round_trip));
        release.assert_kept("frames.json", &found);
    }
}

/// They are built and run with the other tests, so they show that code written for a release still compiles.
#[test]
fn the_example_and_the_contract_suite_of_each_release_are_unchanged() {
    let in_client = |script: &str| {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../runtime/client");
        let mut command = Command::new("sh");
        let output = command.args(["-c", script]).current_dir(folder).output();
        String::from_utf8(output.unwrap().stdout).unwrap()
    };
    let present = in_client("find examples tests -type f | sort | xargs sha256sum");
    if let Some(release) = Release::to_record() {
        release.write("client.sha256", &present);
    }
    for release in Release::all() {
        let recorded = release.read("client.sha256");
        let changed = recorded.lines().filter(|line| !present.contains(line));
        release.assert_kept("client.sha256", &Vec::from_iter(changed.map(String::from)));
    }
}
