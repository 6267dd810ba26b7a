//! A program that names all of release 1.0.0's API, as that release's users may have written it.
//!
//! It compiles and passes against 1.0.0 itself. Never edit it to follow the library: if it fails, the
//! library has broken its promise.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io::{Read, Seek, SeekFrom};
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};

use lzar::codec::{self, Codec, CodecId, DecodeError, Method, MethodError, Parameter};
use lzar::{
    Archive, Entry, EntryKind, EntryReader, Error, Existing, ExtractOptions, Monitor, Password,
    Problem, Progress, Report, Selection, Settings, Severity, Snapshot, Timestamp, WriteOptions,
};

const _: () = {
    const fn shared<T: Send + Sync + Unpin + Debug>() {}
    const fn options<T: Send + Sync + Debug + Clone + Default>() {}
    const fn value<T: Send + Sync + UnwindSafe + RefUnwindSafe + Debug + Clone + Eq>() {}
    const fn key<T: Copy + Hash>() {}
    const fn ordered<T: Copy + Ord>() {}
    const fn error<T: std::error::Error + Send + Sync + 'static>() {}
    const fn shown<T: Display>() {}
    shared::<Archive>();
    shared::<Snapshot>();
    shared::<EntryReader>();
    shared::<Codec>();
    options::<Settings>();
    options::<WriteOptions>();
    options::<ExtractOptions>();
    options::<Selection>();
    options::<Monitor>();
    options::<Password>();
    options::<Report>();
    options::<Method>();
    options::<Existing>();
    options::<Timestamp>();
    value::<Entry>();
    value::<EntryKind>();
    value::<Problem>();
    value::<Progress>();
    value::<Existing>();
    value::<DecodeError>();
    value::<MethodError>();
    value::<CodecId>();
    key::<Timestamp>();
    key::<CodecId>();
    ordered::<Timestamp>();
    ordered::<Severity>();
    error::<Error>();
    error::<DecodeError>();
    error::<MethodError>();
    shown::<Problem>();
    shown::<Method>();
};

fn write_options(home: &Path) -> WriteOptions {
    let mut options = WriteOptions::default();
    options.method = Method::from_level(1).unwrap();
    options.directory = Some(home.to_path_buf());
    options.exclude = vec![PathBuf::from("*.tmp")];
    options.recovery = Some(5_u8);
    options.source_date_epoch = None::<i64>;
    (options.gitignore, options.one_file_system, options.dereference) = (false, true, false);
    (options.numeric_owner, options.reproducible, options.encrypt) = (true, false, true);
    (options.force, options.sync, options.rescan) = (false, true, true);
    options
}

#[test]
fn it_backs_up_and_restores() -> lzar::Result<()> {
    let scratch = tempfile::tempdir().unwrap();
    let (home, path) = (scratch.path(), scratch.path().join("a.lza"));
    std::fs::create_dir(home.join("notes")).unwrap();
    for name in ["notes/one", "notes/junk.tmp"] {
        std::fs::write(home.join(name), "123456789").unwrap();
    }
    let mut settings = Settings::default();
    settings.threads = NonZeroUsize::new(2);
    settings.password = Password::new("secret");
    settings.monitor = Monitor::default();
    settings.max_size = Some(100_u64);

    let report = lzar::create(&path, ["notes"], &write_options(home), &settings)?;
    let Report { snapshot, entries, bytes, written, ref problems, .. } = report;
    assert_eq!((snapshot, entries, bytes, problems.len()), (Some(1_u64), 2_u64, 9_u64, 0));
    assert_eq!(written, path.metadata().unwrap().len());
    assert!(report.is_complete() && report.severity().is_none());
    std::fs::write(home.join("notes/two"), "more").unwrap();
    let report = lzar::add(&path, vec![PathBuf::from("notes")], &write_options(home), &settings)?;
    assert_eq!(report.snapshot, Some(2));

    let archive = Archive::open(&path, &settings)?;
    assert_eq!(archive.snapshots(), vec![1_u64, 2]);
    assert!(archive.verify()?.is_complete());
    let first: Snapshot<'_> = archive.snapshot(Some(1))?;
    assert_eq!((first.number(), first.problems(), first.entries().len()), (Some(1), &[][..], 2));
    let mut selection = Selection::default();
    (selection.paths, selection.exclude) = (vec!["*/one".into()], Vec::<PathBuf>::new());
    let [entry]: [&Entry; 1] = first.select(&selection)?.try_into().unwrap();
    assert_eq!((entry.path(), entry.kind()), (Path::new("notes/one"), EntryKind::File));
    assert_eq!((entry.size(), entry.crc32()), (9_u64, Some(0xcbf4_3926_u32)));
    let _: ([u32; 3], Option<&Path>) =
        ([entry.mode(), entry.uid(), entry.gid()], entry.link_target());
    assert!(entry.modified() > Timestamp { seconds: 1_i64, nanoseconds: 0_u32 });

    // A reader outlives the snapshot that it came from.
    let mut reader: EntryReader<'_> = archive.snapshot(None)?.open("notes/one")?;
    let mut text = String::new();
    reader.seek(SeekFrom::End(-3)).and_then(|_| reader.read_to_string(&mut text)).unwrap();
    assert_eq!(text, "789");

    let mut options = ExtractOptions::default();
    (options.selection, options.strip_components) = (selection, 1_usize);
    (options.numeric_owner, options.no_same_owner) = (true, true);
    std::fs::write(home.join("one"), "other").unwrap();
    let outcomes = [Existing::Report, Existing::Skip, Existing::Overwrite].map(|existing| {
        options.existing = existing;
        first.extract(home, &options).unwrap()
    });
    let [Problem { severity, path: name, message, .. }] = &outcomes[0].problems[..] else {
        panic!()
    };
    let _: (&Vec<u8>, &String) = (name, message);
    assert!(Severity::Notice < *severity && *severity < Severity::Damage);
    assert!(*severity == Severity::Warning && outcomes[1..].iter().all(Report::is_complete));
    assert_eq!(std::fs::read(home.join("one")).unwrap(), b"123456789");
    let Progress { done, total, .. } = settings.monitor.progress();
    assert_eq!([done, total], [9_u64; 2]);

    assert!(matches!(archive.snapshot(Some(3)), Err(Error::NoSuchSnapshot { number: 3, .. })));
    assert!(matches!(first.open("notes/two"), Err(Error::NoSuchEntry { .. })));
    assert!(matches!(
        Archive::open(&path, &Settings::default()),
        Err(Error::PasswordNeeded { .. })
    ));
    let again = lzar::create(&path, ["notes"], &write_options(home), &settings);
    assert_eq!(path_of(again.unwrap_err()), Some(path.clone()));
    settings.monitor.cancel();
    assert!(matches!(archive.verify(), Err(Error::Cancelled)));
    Ok(())
}

/// Takes each variant apart without `..`, so that none may gain a field.
fn path_of(error: Error) -> Option<PathBuf> {
    match error {
        Error::Io { path, action: _, cause: _ }
        | Error::NotAnArchive { path, found: _ }
        | Error::NewerFormat { path, what: _ }
        | Error::Damaged { path, what: _ }
        | Error::Exists { path }
        | Error::Locked { path }
        | Error::PasswordNeeded { path }
        | Error::WrongPassword { path }
        | Error::NoSuchSnapshot { path, number: _ }
        | Error::TooLarge { path, size: _, limit: _ } => Some(path),
        Error::NoSuchEntry { name: _ } | Error::Usage(_) | Error::Cancelled => None,
        other => panic!("{other}"),
    }
}

#[test]
fn it_compresses_slices() {
    let text = "to be or not to be ".repeat(20);
    assert!(Codec::all().count() >= 10 && codec::MAX_LENGTH > text.len());
    for each in Codec::all() {
        let (CodecId(id), name, levels): (CodecId, &'static str, RangeInclusive<u8>) =
            (each.id(), each.name(), each.levels());
        assert_eq!(Codec::by_id(CodecId(id)).map(Codec::summary), Some(each.summary()));
        let method = Method::new(Codec::by_name(name).unwrap(), *levels.start());
        let packed: Vec<u8> = codec::compress(&method, text.as_bytes());
        assert_eq!(
            codec::decompress(method.codec(), &packed, text.len()).unwrap(),
            text.as_bytes()
        );
        for Parameter { name: key, summary, range, default, .. } in each.parameters() {
            assert!(range.contains(default) && !summary.is_empty());
            let parsed = Method::parse(&format!("{name}:{key}={default}"), method.level());
            assert_eq!(parsed.unwrap().codec().name(), name);
        }
    }
    let _: [EntryKind; 5] = [
        EntryKind::Directory,
        EntryKind::Symlink,
        EntryKind::Fifo,
        EntryKind::CharacterDevice,
        EntryKind::BlockDevice,
    ];
    let _: MethodError = Method::from_level(10).unwrap_err();
    let _: DecodeError = codec::decompress(Codec::by_name("lzw").unwrap(), &[], 5).unwrap_err();
}
