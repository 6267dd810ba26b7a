//! Each operation of the command line, done through the library.

use std::fs;
use std::io::{self, Read};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use lzar::{
    Archive, Aspect, ChangeKind, Error, Listener, Monitor, Password, Problem, PruneOptions,
    Purpose, Remedy, Selection, Settings, Stream, WriteOptions,
};

/// A folder `d` with the files `one` and `two`, in the archive `a.lza`.
struct Home {
    folder: tempfile::TempDir,
    archive: PathBuf,
    options: WriteOptions,
    settings: Settings,
}

impl Home {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut options = WriteOptions::default();
        (options.directory, options.recovery) = (Some(folder.path().into()), Some(20));
        let archive = folder.path().join("a.lza");
        let home = Self { folder, archive, options, settings: Settings::default() };
        fs::create_dir(home.path("d")).unwrap();
        fs::write(home.path("d/one"), "first").unwrap();
        home.change("d/two", "second");
        home
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn change(&self, name: &str, content: &str) {
        fs::write(self.path(name), content).unwrap();
        assert!(
            lzar::add(&self.archive, ["d"], &self.options, &self.settings).unwrap().is_complete()
        );
    }

    fn open(&self) -> Archive {
        Archive::open(&self.archive, &self.settings).unwrap()
    }
}

fn only(paths: &[&str]) -> Selection {
    let mut selection = Selection::default();
    selection.paths = paths.iter().map(PathBuf::from).collect();
    selection
}

fn content(archive: &Archive, paths: &[&str]) -> String {
    let mut output = Vec::new();
    assert!(archive.snapshot(None).unwrap().cat(&only(paths), &mut output).unwrap().is_complete());
    String::from_utf8(output).unwrap()
}

#[test]
fn deleting_and_pruning_erase_a_path_and_neither_acts_on_an_empty_request() {
    let home = Home::new();
    let mut keep = PruneOptions::default();
    assert!(matches!(lzar::prune(&home.archive, &keep, &home.settings), Err(Error::Invalid(_))));
    assert!(matches!(
        lzar::delete(&home.archive, &only(&[]), &home.settings),
        Err(Error::Invalid(_))
    ));
    let report = lzar::delete(&home.archive, &only(&["d/one"]), &home.settings).unwrap();
    assert_eq!(
        (report.snapshot, report.problems[0].remedy),
        (Some(2), Some(Remedy::DeleteFromAll))
    );
    keep.keep_last = NonZeroUsize::new(1);
    for (dry_run, left) in [(true, vec![1, 2]), (false, vec![2])] {
        keep.dry_run = dry_run;
        let pruned = lzar::prune(&home.archive, &keep, &home.settings).unwrap();
        assert_eq!(
            (pruned.kept, pruned.dropped, home.open().snapshots().unwrap()),
            (vec![2], vec![1], left)
        );
    }
    assert_eq!(content(&home.open(), &[]), "second");
}

#[test]
fn repair_gives_back_what_verify_calls_repairable() {
    let home = Home::new();
    let sound = fs::read(&home.archive).unwrap();
    assert_eq!(home.open().verify().unwrap().repairable, None);
    crate::write_at(&fs::File::options().write(true).open(&home.archive).unwrap(), b"??", 50);
    let report = home.open().verify().unwrap();
    assert_eq!(report.repairable, Some(true));
    assert_eq!(report.problems.last().unwrap().remedy, Some(Remedy::Mend));
    let repaired =
        lzar::repair(&home.archive, home.path("b.lza"), &Default::default(), &home.settings);
    assert!(repaired.unwrap().is_whole && fs::read(home.path("b.lza")).unwrap() == sound);
}

#[test]
fn diff_and_info_describe_a_history() {
    let home = Home::new();
    home.change("d/one", "changed");
    fs::remove_file(home.path("d/two")).unwrap();
    let (archive, other) = (home.open(), home.open());
    let [first, second] = [1, 2].map(|number| archive.snapshot(Some(number)).unwrap());
    let since = second.diff_since(&first, &only(&[])).unwrap().changes;
    assert_eq!(Vec::from_iter(since.iter().map(|each| each.path())), ["d/one"]);
    assert!(matches!(since[0].aspects(), Some([Aspect::Content, ..])));
    let on_disk = second.diff_with_disk(Some(home.folder.path()), &only(&["d/two"])).unwrap();
    assert_eq!(
        Vec::from_iter(on_disk.changes.iter().map(|each| each.kind())),
        [ChangeKind::Removed]
    );
    let stranger = other.snapshot(None).unwrap();
    assert!(matches!(second.diff_since(&stranger, &only(&[])), Err(Error::Invalid(_))));

    let info = archive.info().unwrap();
    let rows =
        Vec::from_iter(info.snapshots.iter().map(|each| (each.number, each.entries, each.size)));
    assert_eq!(rows, [(1, 3, 11), (2, 3, 13)]);
    assert_eq!((info.size, info.recovery_percent), (home.archive.metadata().unwrap().len(), 20));
    assert_eq!((info.content_size(), info.deduplicated_size()), (24, 18));
}

#[test]
fn a_stream_that_fails_leaves_no_snapshot() {
    struct Broken;
    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("the dump has failed"))
        }
    }
    let home = Home::new();
    let before = fs::read(&home.archive).unwrap();
    let add =
        |stream| lzar::add_with_stream(&home.archive, stream, &[], &home.options, &home.settings);
    let error = add(Stream::new("dump", io::repeat(7).take(5 << 20).chain(Broken))).unwrap_err();
    assert_eq!(error.to_string(), "dump: cannot read the input for it: the dump has failed");
    assert!(fs::read(&home.archive).unwrap() == before);
    assert!(add(Stream::new("dump", &b"rows"[..])).unwrap().is_complete());
    assert_eq!(content(&home.open(), &["dump", "d"]), "rowsfirstsecond");
}

#[test]
#[cfg(feature = "foreign")]
fn devices_attributes_and_owner_names_come_through_import_and_export() {
    let home = Home::new();
    let mut builder = tar::Builder::new(Vec::new());
    builder.append_pax_extensions([("SCHILY.xattr.trusted.colour", &b"green"[..])]).unwrap();
    let mut header = tar::Header::new_ustar();
    header.set_entry_type(tar::EntryType::Block);
    header
        .set_device_major(8)
        .and(header.set_device_minor(3))
        .and(header.set_username("backup"))
        .unwrap();
    (_, _, _, _) =
        (header.set_size(0), header.set_mode(0o600), header.set_uid(34), header.set_gid(6));
    builder.append_data(&mut header, "disk", io::empty()).unwrap();
    fs::write(home.path("0.tar"), builder.into_inner().unwrap()).unwrap();
    for round in 0..2 {
        let (tar, path) = (home.path(&format!("{round}.tar")), home.path(&format!("{round}.lza")));
        let input = Stream::from_file(&tar, fs::File::open(&tar).unwrap());
        assert!(
            lzar::import(&path, input, &Default::default(), &home.settings).unwrap().is_complete()
        );
        let archive = Archive::open(path, &home.settings).unwrap();
        let snapshot = archive.snapshot(None).unwrap();
        let entry = &snapshot.entries()[0];
        assert_eq!(entry.device().map(|device| (device.major, device.minor)), Some((8, 3)));
        assert_eq!((entry.user_name(), entry.group_name()), (Some("backup".as_ref()), None));
        assert_eq!(
            Vec::from_iter(entry.attributes()),
            [("trusted.colour".as_ref(), &b"green"[..])]
        );
        let next = home.path(&format!("{}.tar", round + 1));
        assert!(snapshot.export(next, &Default::default()).unwrap().is_complete());
    }
    let packed = Stream::new("a.tar.Z", [0x1f, 0x9d].chain(io::repeat(1).take(2000)));
    let refusal = lzar::import(home.path("c.lza"), packed, &Default::default(), &home.settings);
    assert!(matches!(
        refusal,
        Err(Error::NotAnArchive { found: lzar::FileType::Format("compress"), .. })
    ));
}

#[derive(Clone, Default)]
struct Events(Arc<Mutex<Vec<String>>>);

impl Listener for Events {
    fn problem(&self, problem: &Problem) {
        self.0.lock().unwrap().push(problem.message.clone());
    }

    fn entry(&self, path: &Path) {
        self.0.lock().unwrap().push(path.display().to_string());
    }

    fn removal(&self, path: &Path) {
        self.0.lock().unwrap().push(format!("removed {}", path.display()));
    }
}

#[test]
fn a_listener_hears_of_entries_and_problems_and_a_password_is_asked_for_only_when_needed() {
    let (mut home, events) = (Home::new(), Events::default());
    let asked = events.clone();
    home.settings.monitor = Monitor::with_listener(events.clone());
    home.settings.password = Password::on_demand(move |_, purpose| {
        asked.0.lock().unwrap().push(format!("{purpose:?}"));
        Ok(if purpose == Purpose::Choose { "right" } else { "wrong" }.into())
    });
    let report = lzar::delete(&home.archive, &only(&["d/one"]), &home.settings).unwrap();
    (home.options.encrypt, home.options.force) = (true, true);
    assert!(
        lzar::create(&home.archive, ["d/two"], &home.options, &home.settings)
            .unwrap()
            .is_complete()
    );
    assert!(matches!(
        Archive::open(&home.archive, &home.settings),
        Err(Error::WrongPassword { .. })
    ));
    assert_eq!(
        *events.0.lock().unwrap(),
        ["removed d/one", &report.problems[0].message, "Choose", "d/two", "Open"]
    );
}

#[test]
fn prune_keeps_what_is_within_a_span_of_the_newest_and_delete_takes_no_exclusions() {
    let scratch = tempfile::tempdir().unwrap();
    let (path, settings) = (scratch.path().join("a.lza"), lzar::Settings::default());
    let mut options = lzar::WriteOptions::default();
    options.reproducible = true;
    // The clock was set back before the fourth.
    for time in [1000, 1899, 3601, 5, 7200] {
        options.source_date_epoch = Some(time);
        let stream = lzar::Stream::new("file", &b"content"[..]);
        let report = lzar::add_with_stream(&path, stream, &[], &options, &settings).unwrap();
        assert!(report.is_complete());
    }
    let mut rules = lzar::PruneOptions::default();
    rules.dry_run = true;
    rules.time_zone = Some("UTC".into());
    for (last, age, kept) in
        [(0, "1h", &[3, 5][..]), (0, "1d", &[1, 2, 3, 4, 5]), (2, "0h", &[4, 5])]
    {
        rules.keep_last = std::num::NonZeroUsize::new(last);
        rules.keep_within = age.parse().unwrap();
        assert_eq!(lzar::prune(&path, &rules, &settings).unwrap().kept, kept);
    }
    let archive = lzar::Archive::open(&path, &settings).unwrap();
    assert_eq!(archive.snapshot(Some(2)).unwrap().time().unwrap().seconds, 1899);

    let mut selection = lzar::Selection::default();
    (selection.paths, selection.exclude) = (vec![".".into()], vec!["/fiel".into()]);
    assert!(matches!(lzar::delete(&path, &selection, &settings), Err(Error::Invalid(_))));
}

#[test]
fn an_extraction_goes_on_into_a_folder_that_another_has_made_since_its_plan() {
    struct Rival(PathBuf);
    impl Listener for Rival {
        fn removal(&self, _: &Path) {
            fs::create_dir(&self.0).unwrap();
        }
    }
    let home = Home::new();
    fs::create_dir(home.path("d/sub")).unwrap();
    home.change("d/sub/three", "third");
    fs::create_dir_all(home.path("out/d/extra")).unwrap();
    let mut settings = Settings::default();
    settings.monitor = Monitor::with_listener(Rival(home.path("out/d/sub")));
    let mut options = lzar::ExtractOptions::default();
    options.delete = true;
    let archive = Archive::open(&home.archive, &settings).unwrap();
    let report = archive.snapshot(None).unwrap().extract(home.path("out"), &options).unwrap();
    assert_eq!((report.removed, report.problems), (1, vec![]));
    assert_eq!(fs::read(home.path("out/d/sub/three")).unwrap(), b"third");
}
