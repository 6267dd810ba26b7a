//! A writer that fails or stops at each write and sync in turn never costs a committed snapshot.

use crate::archive::frames::raw::RawArchive;
use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Read};
use std::path::Path;

use crate::archive::snapshots::reader::Reader;
use crate::archive::write::output::Output;
use crate::archive::write::packer::Packer;
use crate::archive::write::pipeline::WritePipeline;
use crate::archive::write::resume::{AppendPoint, resume};
use crate::archive::write::writer::{StartingPoint, Writer};
use crate::common::error::{Error, Result};
use crate::common::metadata::Metadata;
use crate::common::monitor::Reporter;
use crate::common::password::Password;
use crate::common::testing::noise;
use crate::common::threads::pool::with_pool;
use crate::disk::source::read::Dense;
use crate::store::{self, Intent, Sink};
use crate::{Archive, Settings, WriteOptions, add, create};

type Contents = BTreeMap<String, Vec<u8>>;

/// Passes calls on until the one that fails, of which a write gets half done.
struct Failing<'a> {
    sink: &'a mut dyn Sink,
    calls_left: usize,
    written: usize,
    synced: usize,
}

impl Failing<'_> {
    fn has_failed(&mut self) -> bool {
        self.calls_left = self.calls_left.wrapping_sub(1);
        self.calls_left == usize::MAX
    }
}

impl Sink for Failing<'_> {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let has_failed = self.has_failed();
        let bytes = if has_failed { &bytes[..bytes.len() / 2] } else { bytes };
        self.sink.append(bytes)?;
        self.written += bytes.len();
        if has_failed { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }

    fn sync(&mut self) -> io::Result<()> {
        if self.has_failed() {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.synced = self.written;
        Ok(())
    }

    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.sink.read_back(buffer, offset)
    }
}

fn settings() -> Settings {
    Settings { password: Password::new("secret"), ..Settings::default() }
}

/// What was in the file when the writer stopped, and how much of it was synced.
struct Crash {
    bytes: Vec<u8>,
    synced: usize,
}

/// Appends `files` in two blocks. None if the writer was done before call number `failing`.
fn add_until(path: &Path, files: &Contents, failing: usize) -> Option<Crash> {
    let reporter = Reporter::new(&settings().monitor);
    let claim = store::one_file(path).claim(Intent::Change).unwrap().unwrap();
    let reader =
        Reader::new(RawArchive::new(path, claim.bytes().unwrap()), &settings().password).unwrap();
    let AppendPoint { start, number, tree, .. } = resume(&reader, None, &reporter).unwrap();
    let length = start.position.end.0 as usize;
    let mut appender = claim.append(start.position.end.0, true).unwrap();
    let mut sink =
        Failing { sink: &mut *appender, calls_left: failing, written: length, synced: length };
    let result: Result<_> = with_pool(1, |pool| {
        let mut output = Output::new(&mut sink, path, start);
        let packer = || Packer::new(&Default::default(), None);
        let mut pipeline = WritePipeline::new(Writer::new(
            &mut output,
            StartingPoint { number, previous: &tree, reader: Some(&reader) },
            packer(),
            pool,
            &reporter,
        ));
        for (name, content) in files {
            pipeline.read(&mut Dense(&content[..]))?.unwrap();
            pipeline.end_file(vec![(name.as_bytes().into(), Metadata::default())])?;
            pipeline.drain()?.switch(packer())?;
        }
        pipeline.commit(0, &Default::default()).map(drop)
    });
    result.err().map(|error| {
        assert!(matches!(error, Error::Io { .. }), "{error}");
        Crash { bytes: fs::read(path).unwrap(), synced: sink.synced }
    })
}

fn contents(archive: &Archive, number: Option<u64>) -> Contents {
    let snapshot = archive.snapshot(number).unwrap();
    let read = |path: &Path| {
        let mut bytes = Vec::new();
        snapshot.open(path).unwrap().read_to_end(&mut bytes).unwrap();
        (path.to_str().unwrap().to_owned(), bytes)
    };
    snapshot.entries().iter().map(|entry| read(entry.path())).collect()
}

/// What a loss of power may leave of the bytes that were not synced. Sectors arrive whole or not at all.
fn aftermaths(Crash { bytes, synced }: &Crash) -> [Vec<u8>; 5] {
    let middle = synced.midpoint(bytes.len()).next_multiple_of(512).min(bytes.len());
    let zeroed = |range: std::ops::Range<usize>| {
        let mut bytes = bytes.clone();
        bytes[range].fill(0);
        bytes
    };
    [
        bytes.clone(),
        bytes[..*synced].to_vec(),
        zeroed(*synced..bytes.len()),
        zeroed(*synced..middle),
        zeroed(middle..bytes.len()),
    ]
}

fn survives_every_crash(encrypt: bool, recovery: u8) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.lza");
    let options = WriteOptions {
        directory: Some(folder.path().into()),
        encrypt,
        recovery: Some(recovery),
        ..WriteOptions::default()
    };
    let file = |name: &str, seed| (name.to_owned(), noise(seed, 3000));
    let (first, changes, last) = (
        Contents::from([file("kept", 1), file("changed", 2)]),
        Contents::from([file("changed", 3), file("new", 4)]),
        file("last", 5),
    );
    for (name, content) in first.iter().chain([(&last.0, &last.1)]) {
        fs::write(folder.path().join(name), content).unwrap();
    }
    assert!(create(&path, first.keys(), &options, &settings()).unwrap().is_complete());
    let original = fs::read(&path).unwrap();
    let second: Contents = first.clone().into_iter().chain(changes.clone()).collect();

    let (mut call, mut commits) = (0, 0);
    while let Some(crash) = add_until(&path, &changes, call) {
        assert_eq!(fs::read(&path).unwrap(), original, "a failure at call {call} is taken back");
        for bytes in aftermaths(&crash) {
            fs::write(&path, &bytes).unwrap();
            assert_eq!(contents(&Archive::open(&path, &settings()).unwrap(), Some(1)), first);
            assert!(add(&path, [&last.0], &options, &settings()).unwrap().is_complete());
            assert!(fs::read(&path).unwrap().starts_with(&bytes), "add leaves what was there");

            let archive = Archive::open(&path, &settings()).unwrap();
            let report = archive.verify().unwrap();
            assert!(report.is_complete(), "call {call}: {:?}", report.problems);
            let was_committed = archive.snapshots().unwrap().len() == 3;
            commits += usize::from(was_committed);
            let before = if was_committed { &second } else { &first };
            assert_eq!(contents(&archive, Some(1)), first);
            assert_eq!(
                contents(&archive, None),
                before.clone().into_iter().chain([last.clone()]).collect()
            );
        }
        fs::write(&path, &original).unwrap();
        call += 1;
    }
    assert!(call >= 12 && commits > 0, "{call} calls, {commits} commits");
}

#[test]
fn a_plain_archive_survives_every_crash() {
    survives_every_crash(false, 0);
}

#[test]
fn an_archive_with_parity_survives_every_crash() {
    survives_every_crash(false, 10);
}

#[test]
#[ignore = "takes long"]
fn an_encrypted_archive_with_parity_survives_every_crash() {
    survives_every_crash(true, 10);
}
