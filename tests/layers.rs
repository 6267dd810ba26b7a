//! The shape of the source: imports point down the layers, no files import each other in a circle,
//! only `platform` knows the operating system, and each file has a room.

#[path = "layers/imports.rs"]
mod imports;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use imports::Crate;

/// Top first. The first two are for tests only, and may use all the others.
const LAYERS: [&str; 12] = [
    "simulation",
    "fuzzing",
    "api",
    "ops",
    "archive",
    "foreign",
    "store",
    "disk",
    "paged",
    "format",
    "common",
    "platform",
];

/// The layers that are divided into rooms, with the files that stand outside of those.
const ROOMS: [(&str, &str, &str); 3] = [
    ("bin", "commands input output", "arguments.rs errors.rs help.rs main.rs shell.rs"),
    ("ops", "backup convert destination extract history inspect mount repair", "options.rs"),
    ("archive", "crypto dedup frames packs read recovery snapshots v1 write", ""),
];

/// A folder with more files than this wants rooms of its own.
const MOST_FILES: usize = 12;

const SYSTEM_CRATES: [&str; 7] =
    ["rustix", "nix", "libc", "uzers", "filetime", "signal_hook", "windows_sys"];

fn library() -> Crate {
    Crate::read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), "lib.rs")
}

/// It is a crate of its own, so the compiler keeps it to the public API.
fn command_line() -> Crate {
    Crate::read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src/bin/lzar"), "main.rs")
}

fn layer_of(file: &str) -> &str {
    file.split(['/', '.']).next().unwrap()
}

fn upward_imports(source: &Crate) -> Vec<String> {
    let depth = |file: &str| {
        let depth = LAYERS.iter().position(|layer| *layer == layer_of(file));
        depth.unwrap_or_else(|| panic!("{file} is in no layer"))
    };
    let imports = source.imports().into_iter().filter(|import| import.from != "lib.rs");
    imports
        .filter(|import| import.to != "lib.rs" && depth(&import.to) < depth(&import.from))
        .map(|import| format!("{} uses {}", import.from, import.to))
        .collect()
}

/// Each group of files that can all reach each other. Passing a name on with `pub use` is no
/// import; whoever takes it from there imports the file that defines it.
fn circles(source: &Crate) -> BTreeSet<Vec<String>> {
    let mut edges: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for import in source.imports() {
        if !import.is_passed_on && !import.is_in_tests && import.from != import.to {
            edges.entry(import.from).or_default().insert(import.to);
        }
    }
    let reach = |start: &String| {
        let (mut seen, mut waiting) =
            (BTreeSet::new(), Vec::from_iter(edges.keys().filter(|file| *file == start)));
        while let Some(file) = waiting.pop() {
            waiting.extend(edges.get(file).into_iter().flatten().filter(|to| seen.insert(*to)));
        }
        seen
    };
    let reached: BTreeMap<_, _> = edges.keys().map(|file| (file, reach(file))).collect();
    let reaches =
        |from: &String, to: &String| reached.get(from).is_some_and(|all| all.contains(to));
    let group = |(file, all): (&&String, &BTreeSet<&String>)| {
        all.iter().filter(|other| reaches(other, file)).map(|other| other.to_string()).collect()
    };
    reached.iter().map(group).filter(|group: &Vec<String>| !group.is_empty()).collect()
}

fn system_imports(source: &Crate) -> Vec<String> {
    let is_of_a_system = |path: &&Vec<String>| {
        SYSTEM_CRATES.contains(&&*path[0]) || path.starts_with(&["std".into(), "os".into()])
    };
    let mut found = Vec::new();
    for file in source.files.iter().filter(|file| layer_of(&file.name) != "platform") {
        let paths = file.paths.iter().map(|path| &path.segments).filter(is_of_a_system);
        found.extend(paths.map(|path| format!("{} uses {}", file.name, path.join("::"))));
        let conditions = ["target_os", "target_family", "unix", "windows"];
        let named = file.conditions.iter().filter(|word| conditions.contains(&word.as_str()));
        found.extend(named.map(|word| format!("{} depends on {word}", file.name)));
    }
    found
}

#[test]
fn imports_point_down_the_layers() {
    let library = library();
    assert!(library.imports().len() > 1000);
    assert_eq!(upward_imports(&library), [""; 0]);
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let found: Vec<_> = [library(), command_line()].iter().flat_map(circles).collect();
    assert!(found.is_empty(), "{found:#?}");
}

#[test]
fn only_platform_knows_the_operating_system() {
    let found: Vec<_> = [library(), command_line()].iter().flat_map(system_imports).collect();
    assert!(found.is_empty(), "{found:#?}");
}

#[test]
fn each_file_lies_in_a_room_of_its_layer() {
    let (library, commands) = (library(), command_line());
    let names = library.files.iter().map(|file| file.name.clone());
    let names = names.chain(commands.files.iter().map(|file| format!("bin/{}", file.name)));
    let mut folders = BTreeMap::<String, Vec<String>>::new();
    for name in names.filter(|name| !name.ends_with("/mod.rs") && !name.ends_with("/tests.rs")) {
        let (folder, file) = name.rsplit_once('/').unwrap_or(("", &name));
        folders.entry(folder.into()).or_default().push(file.into());
    }
    for (layer, rooms, loose_files) in ROOMS {
        let below =
            folders.keys().filter_map(|folder| folder.strip_prefix(layer)?.split('/').nth(1));
        assert_eq!(BTreeSet::from_iter(below), rooms.split(' ').collect(), "in {layer}");
        assert_eq!(folders.get(layer).map_or(String::new(), |files| files.join(" ")), loose_files);
    }
    // Each system has the same files in `platform`, and each command has one of its own.
    folders.retain(|folder, files| {
        files.len() > MOST_FILES && layer_of(folder) != "platform" && folder != "bin/commands"
    });
    assert!(folders.is_empty(), "{folders:#?}");
}

/// All other code takes a frame's id for an opaque name, although in format 1 that is its place.
#[test]
fn only_the_code_for_frames_knows_where_a_block_lies() {
    let files = library().files.into_iter();
    let knowing =
        files.filter(|file| file.words.contains("to_place") || file.words.contains("of_place"));
    let mut names = Vec::from_iter(knowing.map(|file| file.name));
    names.retain(|name| !name.contains("/v1/") && !name.starts_with("archive/frames/"));
    assert_eq!(names, ["format/frame.rs"]);
}

#[test]
fn the_checks_see_through_braces_super_aliases_and_re_exports() {
    let source = Crate::of([
        ("lib.rs", "mod common; mod disk; mod ops; pub use ops::Top;"),
        ("ops.rs", "pub struct Top; fn f() { crate::disk::walk::go() }"),
        ("disk/mod.rs", "mod read; mod walk; pub use self::read::Reader;"),
        (
            "disk/read.rs",
            "use super::{walk as other}; use std::{io, os::unix}; fn f() { other::go() }",
        ),
        ("disk/walk.rs", "use super::Reader; // crate::ops::Top\n#[cfg(unix)] fn go() {}"),
        ("common/mod.rs", "mod name; use crate::{Top, common::name};"),
        ("common/name.rs", "mod inner { use super::super::super::disk::walk::*; }"),
    ]);
    assert_eq!(
        upward_imports(&source),
        ["common/mod.rs uses ops.rs", "common/name.rs uses disk/walk.rs"]
    );
    assert_eq!(Vec::from_iter(circles(&source)), [["disk/read.rs", "disk/walk.rs"]]);
    assert_eq!(
        system_imports(&source),
        ["disk/read.rs uses std::os::unix", "disk/walk.rs depends on unix"]
    );
}

/// Flags and commands are the command line's to name, so that other programs can give their own advice.
#[test]
fn the_library_names_no_flag_or_command() {
    let library = library();
    let is_for_tests =
        |file: &str| file.ends_with("tests.rs") || LAYERS[..2].contains(&layer_of(file));
    let files = library.files.iter().filter(|file| !is_for_tests(&file.name));
    let texts: Vec<_> = files.flat_map(|file| &file.texts).collect();
    let is_flag = |word: &str| {
        word.strip_prefix("--").is_some_and(|rest| rest.starts_with(char::is_alphabetic))
    };
    let names_one =
        |text: &&&String| text.contains("`lzar ") || text.split([' ', '"', '`']).any(is_flag);
    assert!(texts.len() > 300);
    let found = Vec::from_iter(texts.iter().filter(names_one));
    assert!(found.is_empty(), "{found:#?}");
}
