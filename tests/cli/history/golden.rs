//! The histories in `testdata/format-1`, and what they must hold.

use std::collections::BTreeMap;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;

use lzar::{Archive, Entry, Password, Settings, Snapshot};

use crate::stores::place::Place;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/testdata/format-1");

#[derive(Clone, Copy, Debug)]
pub struct Golden<'a>(pub &'a str);

/// The names of all of them.
pub fn names() -> Vec<String> {
    let files = std::fs::read_dir(FOLDER).unwrap().map(|it| it.unwrap().file_name());
    files.filter_map(|name| Some(name.to_str()?.strip_suffix(".lza")?.into())).collect()
}

fn escaped(bytes: &[u8]) -> String {
    let spell = |byte: &u8| match byte.is_ascii_graphic() && !b"%=".contains(byte) {
        true => char::from(*byte).to_string(),
        false => format!("%{byte:02x}"),
    };
    bytes.iter().map(spell).collect()
}

/// Its name, and those of the fields of an expectation that the library's interface gives.
fn describe(entry: &Entry, snapshot: &Snapshot) -> Vec<String> {
    let (path, time) = (entry.path(), entry.modified());
    let name = escaped(path.as_os_str().as_bytes());
    let mut fields = vec![
        name,
        format!("mode={:04o}", entry.mode()),
        format!("owner={}:{}", entry.uid(), entry.gid()),
        format!("time={}+{}", time.seconds, time.nanoseconds),
    ];
    if entry.crc32().is_some() {
        let mut content = Vec::new();
        snapshot.open(path).unwrap().read_to_end(&mut content).unwrap();
        fields.push(format!("blake3={}", &blake3::hash(&content).to_hex()[..32]));
    }
    fields.extend(
        entry.link_target().map(|it| format!("target={}", escaped(it.as_os_str().as_bytes()))),
    );
    fields.extend(entry.device().map(|it| format!("device={}:{}", it.major, it.minor)));
    let attribute = |(name, value): (&std::ffi::OsStr, _)| {
        format!("attribute:{}={}", escaped(name.as_bytes()), escaped(value))
    };
    fields.extend(entry.attributes().map(attribute));
    fields
}

impl Golden<'_> {
    /// What a script that opens it must start with.
    pub fn setting(self) -> &'static str {
        if self.0.contains("encrypted") { "export LZAR_PASSWORD=golden" } else { ":" }
    }

    /// Copies it into the sandbox, in the place of what is there.
    pub fn put(self, place: &Place, name: &str) {
        place.run(&format!("rm -rf {name}; cp -r '{FOLDER}/{}.lza' {name}", self.0)).succeeds();
    }

    fn text(self, ending: &str) -> String {
        std::fs::read_to_string(format!("{FOLDER}/{}.{ending}", self.0)).unwrap_or_default()
    }

    /// The entries of each snapshot of an expectation, in the form of [`describe`].
    fn contents(self, ending: &str) -> BTreeMap<u64, Vec<Vec<String>>> {
        let is_known = |field: &&str| {
            let keys = ["mode=", "owner=", "time=", "blake3=", "target=", "device=", "attribute:"];
            !field.contains('=') || keys.iter().any(|key| field.starts_with(key))
        };
        let entry = |line: &str| line.split_whitespace().filter(is_known).map(Into::into).collect();
        let snapshot = |text: &str| {
            let (number, lines) = text.split_once('\n').unwrap();
            // The library does not list the top folder.
            let listed = lines.lines().filter(|line| line.split_whitespace().next() != Some("."));
            (number.parse().unwrap(), listed.map(entry).collect())
        };
        self.text(ending).split("snapshot ").skip(1).map(snapshot).collect()
    }

    /// The archive with this name in the sandbox is of this format, and has exactly its committed snapshots.
    #[track_caller]
    pub fn assert_is_in(self, place: &Place, name: &str, version: u32) {
        let (found, later) = self.compare(place, name, &["txt"]);
        assert_eq!((found, later), (version, 0), "{self:?}");
    }

    /// Compares the snapshots of the expectations with these endings. Returns the archive's format, and how many
    /// snapshots follow them.
    #[track_caller]
    pub fn compare(self, place: &Place, name: &str, endings: &[&str]) -> (u32, usize) {
        let mut settings = Settings::default();
        if self.0.contains("encrypted") {
            settings.password = Password::new("golden");
        }
        let archive = Archive::open(place.sandbox.path(name), &settings).unwrap();
        let info = archive.info().unwrap();
        let lines = Vec::from_iter(info.snapshots.iter().filter_map(|it| {
            let (time, label) =
                (it.time?.seconds, escaped(it.label.as_deref().unwrap_or("").as_bytes()));
            let is_checkpoint = if it.is_checkpoint { "yes" } else { "no" };
            Some(format!("{} time={time} label={label} checkpoint={is_checkpoint}", it.number))
        }));
        let expected = Vec::from_iter(self.text("snapshots").lines().map(String::from));
        assert!(!expected.is_empty() && lines.starts_with(&expected), "{self:?}: {lines:#?}");
        for (number, mut expected) in endings.iter().flat_map(|ending| self.contents(ending)) {
            let snapshot = archive.snapshot(Some(number)).unwrap();
            let mut found =
                Vec::from_iter(snapshot.entries().iter().map(|it| describe(it, &snapshot)));
            [&mut found, &mut expected].into_iter().for_each(|entries| entries.sort());
            assert_eq!(found, expected, "{self:?}, snapshot {number}");
        }
        (info.version, lines.len() - expected.len())
    }
}
