//! What a backup needs to run every night for years, with the real binary.
#![cfg(target_os = "linux")]

mod erasing;
mod finding;
mod guide;
mod inputs;
mod omissions;
mod passwords;
mod restoring;
mod retention;

use crate::common::Sandbox;
use crate::common::frames::{BLOCK, CATALOG, COMMIT, COVERAGE, cut_in_commit};

/// An archive `a.lza` with a snapshot for each set of flags. In snapshot N, `d/n` holds N.
fn history(flags: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    for (flags, number) in flags.iter().zip(1..) {
        sandbox.write("d/n", format!("{number}"));
        sandbox.shell(&format!("lzar a a.lza d {flags}")).succeeds();
    }
    sandbox
}

/// One field of each snapshot of `a.lza`, as JSON.
fn snapshots(sandbox: &Sandbox, field: &str) -> String {
    let info = sandbox.lzar("info a.lza --json").json().remove(0);
    let values = info["snapshots"].as_array().unwrap().iter().map(|each| each[field].clone());
    serde_json::Value::from_iter(values).to_string()
}

/// Changes a byte of the payload of the `index`th frame of that kind in `a.lza`.
fn damage_frame(sandbox: &Sandbox, kind: u8, index: usize) {
    let mut bytes = sandbox.read("a.lza");
    let head = memchr::memmem::find_iter(&bytes, &[0xf7, b'z', b'f', kind]).nth(index).unwrap();
    bytes[head + 21] ^= 1;
    sandbox.write("a.lza", bytes);
}

/// Has an `add` of these arguments end before its commit, as a crash would.
fn add_unfinished(sandbox: &Sandbox, arguments: &str) {
    sandbox.lzar(&format!("a a.lza {arguments}")).succeeds();
    sandbox.write("a.lza", cut_in_commit(&sandbox.read("a.lza")));
}

/// Asserts that a script fails with `code` and `message`, and leaves `a.lza` as it was.
#[track_caller]
fn refuses(sandbox: &Sandbox, script: &str, code: i32, message: &str) {
    let before = sandbox.read("a.lza");
    sandbox.shell(script).exits(code).says(message);
    assert!(sandbox.read("a.lza") == before, "{script} has changed the archive");
}
