//! What an archive holds, in the words of the `.txt` files that `testdata/README.md` describes.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::path::Path;

use serde_json::Value;

use crate::common::{LZAR, Run, Sandbox};

/// Of every encrypted archive in the tests.
pub const PASSWORD: &str = "golden";

/// By snapshot number.
pub type Listing = BTreeMap<u64, Entries>;
/// By escaped name.
pub type Entries = BTreeMap<String, Fields>;
pub type Fields = BTreeMap<String, String>;

pub fn parse(text: &str) -> Listing {
    let mut listing = Listing::new();
    for line in text.lines() {
        if let Some(entry) = line.strip_prefix("  ") {
            let (name, fields) = entry.split_once(' ').unwrap();
            listing.last_entry().unwrap().get_mut().insert(name.to_owned(), parse_fields(fields));
        } else {
            listing
                .insert(line.strip_prefix("snapshot ").unwrap().parse().unwrap(), Entries::new());
        }
    }
    listing
}

pub fn print(listing: &Listing) -> String {
    let mut text = String::new();
    for (number, entries) in listing {
        text += &format!("snapshot {number}\n");
        for (name, fields) in entries {
            let fields = Vec::from_iter(fields.iter().map(|(key, value)| format!("{key}={value}")));
            text += &format!("  {name} {}\n", fields.join(" "));
        }
    }
    text
}

pub fn parse_fields(text: &str) -> Fields {
    let pairs = text.split(' ').map(|field| field.split_once('=').unwrap());
    pairs.map(|(key, value)| (key.to_owned(), value.to_owned())).collect()
}

pub fn escape(bytes: &[u8]) -> String {
    let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"%=".contains(&byte);
    bytes
        .iter()
        .map(
            |&byte| {
                if is_plain(byte) { char::from(byte).to_string() } else { format!("%{byte:02x}") }
            },
        )
        .collect()
}

pub fn escape_name(name: &[u8]) -> String {
    if name.is_empty() { ".".to_owned() } else { escape(name) }
}

pub fn digest(content: &[u8]) -> String {
    blake3::hash(content).to_hex()[..32].to_owned()
}

pub fn from_hex(digits: &str) -> Vec<u8> {
    (0..digits.len())
        .step_by(2)
        .map(|index| u8::from_str_radix(&digits[index..][..2], 16).unwrap())
        .collect()
}

/// Drops the fields whose keys start with one of `keys`.
pub fn without(mut entries: Entries, keys: &[&str]) -> Entries {
    for fields in entries.values_mut() {
        fields.retain(|key, _| !keys.iter().any(|unwanted| key.starts_with(unwanted)));
    }
    entries
}

/// Names the first entry that differs, where `assert_eq!` would print both trees.
#[track_caller]
pub fn assert_same(found: &Entries, expected: &Entries, context: &str) {
    for name in expected.keys().chain(found.keys()) {
        assert_eq!(found.get(name), expected.get(name), "{name} in {context}");
    }
}

/// Runs lzar with the password, and with arguments that are separated by spaces before the archive.
pub fn lzar(sandbox: &Sandbox, arguments: &str, archive: &Path, names: &[&OsStr]) -> Run {
    let mut command = sandbox.command(LZAR);
    Run::of(
        command
            .env("LZAR_PASSWORD", PASSWORD)
            .args(arguments.split_whitespace())
            .arg("--")
            .arg(archive)
            .args(names),
    )
}

/// As `info` describes them.
pub fn committed_snapshots(sandbox: &Sandbox, archive: &Path) -> Vec<Value> {
    let info = lzar(sandbox, "info --json", archive, &[]).succeeds().json();
    let snapshots = info[0]["snapshots"].as_array().unwrap().iter();
    snapshots.filter(|snapshot| !snapshot["time"].is_null()).cloned().collect()
}

/// Compares all that `info`, `list` and `cat` show, which is all but attributes, holes and the root.
pub fn assert_lzar_shows(sandbox: &Sandbox, archive: &Path, expected: &Listing) {
    let snapshots = committed_snapshots(sandbox, archive);
    let numbers = Vec::from_iter(snapshots.iter().map(|it| it["number"].as_u64().unwrap()));
    assert_eq!(numbers, Vec::from_iter(expected.keys().copied()), "{archive:?}");
    for ((number, entries), snapshot) in expected.iter().zip(snapshots) {
        let mut entries = without(entries.clone(), &["attribute:", "holes"]);
        entries.remove(".");
        assert_same(
            &shown(sandbox, archive, *number, snapshot["whole"] == true),
            &entries,
            &format!("snapshot {number} of {archive:?}"),
        );
    }
}

fn shown(sandbox: &Sandbox, archive: &Path, snapshot: u64, is_whole: bool) -> Entries {
    let read = |command: &str, names: &[&OsStr]| {
        let run = lzar(sandbox, &format!("{command} --snapshot {snapshot}"), archive, names);
        if is_whole || run.output.status.code() != Some(1) {
            run.succeeds();
        }
        run
    };
    let listed = read("list --json", &[]).json();
    let files: Vec<Vec<u8>> = listed
        .iter()
        .filter(|entry| entry["type"] == "file")
        .map(|entry| bytes_of(entry, "path"))
        .collect();
    let mut contents = Vec::new();
    if !files.is_empty() {
        let names: Vec<&OsStr> =
            files.iter().map(|name| lzar::text::path_from_bytes(name).as_os_str()).collect();
        contents = read("cat", &names).output.stdout;
    }

    let (mut entries, mut contents) = (Entries::new(), &contents[..]);
    for entry in &listed {
        let text = |key| escape(&bytes_of(entry, key));
        let number = |key: &str| entry[key].as_u64().unwrap();
        let mut fields = format!(
            "type={} mode={:04o} owner={}:{}",
            text("type"),
            number("mode"),
            entry["uid"],
            entry["gid"]
        );
        fields += &format!(
            " names={}:{} time={}+{}",
            text("user"),
            text("group"),
            entry["mtime"],
            entry["mtime_nsec"]
        );
        if entry["type"] == "file" {
            let content = contents.split_off(..number("size") as usize).unwrap();
            fields += &format!(
                " size={} crc32={} blake3={}",
                content.len(),
                text("crc32"),
                digest(content)
            );
        } else if entry["type"] == "symlink" {
            fields += &format!(" target={}", text("target"));
        } else if let Some(device) = entry.get("device") {
            fields += &format!(" device={}:{}", device[0], device[1]);
        }
        let is_linked = |other: &&Value| {
            let keys = [
                "link_group",
                "type",
                "mode",
                "uid",
                "gid",
                "mtime",
                "mtime_nsec",
                "size",
                "crc32",
            ];
            entry.get("link_group").is_some() && keys.iter().all(|&key| other[key] == entry[key])
        };
        let links: Vec<Vec<u8>> =
            listed.iter().filter(is_linked).map(|other| bytes_of(other, "path")).collect();
        if links.len() > 1 {
            fields += &format!(" inode={}", escape(links.iter().min().unwrap()));
        }
        assert!(
            entries.insert(escape_name(&bytes_of(entry, "path")), parse_fields(&fields)).is_none()
        );
    }
    assert!(contents.is_empty());
    entries
}

fn bytes_of(entry: &Value, key: &str) -> Vec<u8> {
    let lossless = entry[format!("{key}_hex")].as_str().map(from_hex);
    lossless.unwrap_or_else(|| entry[key].as_str().unwrap_or_default().into())
}
