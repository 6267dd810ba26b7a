//! `--gitignore` stores what git tracks or would offer to add, and all of `.git`.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use lzar::{Archive, EntryKind, Settings};

use crate::common::{Random, Run, Sandbox};

/// Gives git and lzar the sandbox's `home` in place of the caller's settings.
const OWN_SETTINGS: &str = r#"unset "${!GIT_@}" XDG_CONFIG_HOME
    export HOME="$PWD/home" GIT_CONFIG_NOSYSTEM=1
    export GIT_{AUTHOR,COMMITTER}_NAME=Test GIT_{AUTHOR,COMMITTER}_EMAIL=test@example.invalid"#;

fn run(sandbox: &Sandbox, script: &str) -> Run {
    sandbox.shell(&format!("{OWN_SETTINGS}\n{script}"))
}

/// All but the folders in `a.lza`.
fn stored(sandbox: &Sandbox) -> BTreeSet<PathBuf> {
    let archive = Archive::open(sandbox.path("a.lza"), &Settings::default()).unwrap();
    let snapshot = archive.snapshot(None).unwrap();
    let files = snapshot.entries().iter().filter(|entry| entry.kind() != EntryKind::Directory);
    files.map(|entry| entry.path().to_owned()).collect()
}

/// What git lists in `folder` and the repositories below it, and what their `.git`s hold.
fn listed_by_git(sandbox: &Sandbox, folder: &Path) -> BTreeSet<PathBuf> {
    let script = format!(
        r#"{OWN_SETTINGS}; cd "$1"; git ls-files -z --cached --others --exclude-standard
        [ ! -e .git ] || find .git ! -type d -print0"#
    );
    let run = Run::of(sandbox.command("bash").args(["-ec", &script, "bash"]).arg(folder));
    let names =
        run.succeeds().output.stdout.split(|byte| *byte == 0).filter(|name| !name.is_empty());
    let mut listed = BTreeSet::new();
    for path in names.map(|name| folder.join(OsStr::from_bytes(name))) {
        match sandbox.path(&path).symlink_metadata() {
            Ok(status) if !status.is_dir() => _ = listed.insert(path),
            _ if sandbox.path(path.join(".git")).exists() => {
                listed.extend(listed_by_git(sandbox, &path))
            }
            _ => {}
        }
    }
    listed
}

/// Returns how many files were left out.
#[track_caller]
fn assert_agrees_with_git(sandbox: &Sandbox, folder: &str, case: &str) -> usize {
    let script = format!(
        "rm -f a.lza; lzar c a.lza {folder} --gitignore; find {folder} ! -type d -printf ."
    );
    let run = run(sandbox, &script);
    assert!(
        run.succeeds().stderr().lines().all(|line| line.contains("excluded whole")),
        "{case}: {}",
        run.stderr()
    );
    let (ours, theirs) = (stored(sandbox), listed_by_git(sandbox, Path::new(folder)));
    let (extra, missing): (Vec<_>, Vec<_>) =
        (ours.difference(&theirs).collect(), theirs.difference(&ours).collect());
    assert!(extra.is_empty() && missing.is_empty(), "{case}: extra {extra:?}, missing {missing:?}");
    run.stdout().len() - ours.len()
}

/// No two differ only in case, since git would take them for one file under `core.ignoreCase`.
const NAMES: &[&[u8]] = &[
    b"a",
    b"b",
    b"ab",
    b"Ba",
    b"a.o",
    b"b.O",
    b"a b",
    b"a ",
    b"#a",
    b"!a",
    b"[a]",
    b"{a,b}",
    b"*",
    b"a\\",
    b"\xe9",
    b"\xc3\xa9",
    b"$a",
    b".a",
    b"logs",
    b"config",
];
const PATTERN_PARTS: &[&[u8]] = &[
    b"a",
    b"b",
    b"ab",
    b"bA",
    b"*",
    b"**",
    b"?",
    b"??",
    b"a*",
    b"*b",
    b"*.o",
    b"*.[oa]",
    b"[a-b]",
    b"[!a]",
    b"[^b]*",
    b"[[:alpha:]]b",
    b"[a",
    b"\\[a]",
    b"{a,b}",
    b"a b",
    b"a\\ ",
    b"\\#a",
    b"#a",
    b"\\!a",
    b"\\*",
    b"a\\",
    b"a\\\\",
    b"\xe9",
    b"\xc3?",
    b"$a",
    b".*",
    b"logs",
    b"config",
    b" a",
    b"",
];

fn pick<T: Copy>(random: &mut Random, choices: &[T]) -> T {
    choices[random.below(choices.len())]
}

fn random_rules(random: &mut Random) -> Vec<u8> {
    let mut text = Vec::from(pick(random, &["", "", "", "\u{feff}"]));
    for _ in 0..random.below(7) {
        text.extend(pick(random, &["", "", "", "", "!", "!", "/", "!/", "**/"]).bytes());
        let depth = pick(random, &[1, 1, 1, 2, 2, 3]);
        let parts: Vec<_> = (0..depth).map(|_| pick(random, PATTERN_PARTS)).collect();
        text.extend(parts.join(&b'/'));
        text.extend(pick(random, &["\n", "\n", "\n", "/\n", "/**\n", "  \n", "\r\n"]).bytes());
    }
    text
}

/// Fills `folder`, and notes in `tracked` some files for the index.
fn grow(
    sandbox: &Sandbox,
    random: &mut Random,
    folder: &Path,
    depth: usize,
    tracked: &mut Vec<u8>,
) {
    if random.below(3) > 0 {
        sandbox.write(folder.join(".gitignore"), random_rules(random));
    }
    let names: BTreeSet<_> = (0..7).map(|_| pick(random, NAMES)).collect();
    for path in names.into_iter().map(|name| folder.join(OsStr::from_bytes(name))) {
        if random.below(7) < depth {
            grow(sandbox, random, &path, depth - 1, tracked);
            continue;
        }
        sandbox.write(&path, "");
        if random.below(6) == 0 {
            tracked.extend(path.strip_prefix("top").unwrap().as_os_str().as_bytes());
            tracked.push(0);
        }
    }
}

#[test]
#[ignore = "needs git"]
fn random_trees_and_rules_agree_with_git() {
    let seeds = std::env::var("LZAR_GITIGNORE_SEEDS").map_or(40, |count| count.parse().unwrap());
    let mut left_out = 0;
    for seed in 0..seeds {
        let (sandbox, random, mut tracked) = (Sandbox::new(), &mut Random::new(seed), Vec::new());
        grow(&sandbox, random, Path::new("top"), 3, &mut tracked);
        grow(&sandbox, random, Path::new("top/lower"), 2, &mut tracked);
        grow(&sandbox, random, Path::new("top/nested"), 1, &mut Vec::new());
        sandbox.write("tracked", tracked);
        sandbox.write("exclude", random_rules(random));
        sandbox.write("home/.config/git/ignore", random_rules(random));
        let script = format!(
            "git init -q top/nested; git init -q top --object-format={}; cd top; cp ../exclude .git/info
            git update-index --add -z --stdin < ../tracked; git update-index --index-version {}
            git config core.ignoreCase {}",
            pick(random, &["sha1", "sha256"]),
            pick(random, &[2, 3, 4]),
            pick(random, &[false, false, true]),
        );
        run(&sandbox, &script).succeeds();
        left_out += assert_agrees_with_git(&sandbox, "top", &format!("seed {seed}"));
        // A folder that is named is stored even if git ignores it.
        if run(&sandbox, "git -C top check-ignore --no-index lower || true").stdout().is_empty() {
            assert_agrees_with_git(&sandbox, "top/lower", &format!("seed {seed}, below the top"));
        }
    }
    assert!(left_out as u64 > 10 * seeds, "the rules hardly matched");
}

/// A repository that tracks two of the files that its rules ignore.
const REPOSITORY: &str = "git init -q top; cd top; mkdir -p build/deep src
    printf '*.pdf\\nbuild\\nlogs\\nconfig\\n' > .gitignore
    touch manual.pdf draft.pdf build/deep/{kept,made} src/main.{c,bak,BAK}
    git checkout -qb build/fix; git add -f .gitignore manual.pdf build/deep/kept; git commit -qm one";

#[test]
#[ignore = "needs git"]
fn each_form_of_repository_agrees_with_git() {
    for change in [
        "true",
        "printf '*\\n!.gitignore\\n' > .gitignore",
        "git add -Nf draft.pdf",
        "touch build/{WORKTREE,UNTRUE}{,.c}; git add -f build/[WU]*; git update-index --index-version 4",
        "git -c index.skipHash=true -c index.threads=2 -c core.untrackedCache=true add -f draft.pdf",
        "git update-index --split-index",
        "git config splitIndex.maxPercentChange 100; touch {100..400}.pdf; git add -f *0*.pdf 2*.pdf
            git update-index --split-index --index-version 4; git rm -q --cached 2*.pdf
            echo new > 100.pdf; git add -f 100.pdf 311.pdf",
        "git add src/main.c; git commit -qm two; rm build/deep/made
            git sparse-checkout set --sparse-index src",
        "git worktree add -q linked; touch linked/{new.pdf,new.bak}; echo '*.bak' >> .git/info/exclude",
        "git clone -q . ../part; git -c protocol.file.allow=always submodule -q add -f ../part logs
            touch logs/{new.pdf,new.c}; echo '*.c' >> .git/info/exclude",
        "git init -q src; touch src/own.pdf; git init -q build/clone; touch build/clone/file",
        "git init -q --separate-git-dir ../elsewhere",
        "echo '*.c' > ../rules; ln -s ../../rules src/.gitignore",
        "git config core.ignoreCase true; echo '*.bak' > src/.gitignore; mv manual.pdf Manual.pdf
            git add -f Manual.pdf; git rm -q --cached manual.pdf",
    ] {
        let sandbox = Sandbox::new();
        run(&sandbox, &format!("{REPOSITORY}; {change}")).succeeds();
        assert!(assert_agrees_with_git(&sandbox, "top", change) > 0);
    }
}

#[test]
#[ignore = "needs git"]
fn the_file_of_personal_rules_is_found_as_git_finds_it() {
    const NAMING: &str = r#"mkdir ~; echo '*.bak' > ~/'my rules'; git config -f ~/more core.excludesFile '~/my rules'"#;
    for (setting, ignores) in [
        ("cp ~/more ~/.gitconfig", true),
        ("git config core.excludesFile '../home/my rules'", true),
        ("cp ~/more ~/.gitconfig; git config core.excludesFile /dev/null", false),
        ("cp ~/more ~/.gitconfig; git config core.excludesFile ''", false),
        ("git config --global include.path more", true),
        ("git config --global includeIf.gitdir:top/.path more", true),
        ("git config --global includeIf.gitdir/i:TOP/.path more", true),
        ("git config --global includeIf.gitdir:~/work/.path more", false),
        ("git config --global includeIf.onbranch:build/.path more", true),
        ("git config --global includeIf.onbranch:main.path more", false),
        (
            "git remote add origin a/b; git config --global 'includeIf.hasconfig:remote.*.url:a/*.path' more",
            true,
        ),
        ("git config extensions.worktreeConfig true; cp ~/more .git/config.worktree", true),
    ] {
        let sandbox = Sandbox::new();
        run(&sandbox, &format!("{REPOSITORY}; {NAMING}; {setting}")).succeeds();
        assert_agrees_with_git(&sandbox, "top", setting);
        assert_eq!(stored(&sandbox).contains(Path::new("top/src/main.bak")), !ignores, "{setting}");
    }
}

#[test]
#[ignore = "needs git"]
fn what_is_not_understood_leaves_nothing_out() {
    for (damage, file) in [
        ("truncate -s 100 .git/index", "top/.git/index"),
        ("sed -i s/manual/manuel/ .git/index", "top/.git/index"),
        (
            "git update-index --split-index; s=$(echo .git/sharedindex.*); rm $s; mkfifo $s",
            "top/.git/index",
        ),
        ("echo '[core' > .git/more; git config include.path more", "top/.git/more"),
        ("git update-index --split-index; rm .git/sharedindex.*", "top/.git/index"),
        ("echo '[core' >> .git/config", "top/.git/config"),
        ("git config include.path config", "top/.git/config"),
        (
            "truncate -s 1T .git/more; echo '[include] path = more' >> .git/config",
            "top/.git/config",
        ),
        ("printf '[include] path = %s\\n' {0..100} >> .git/config", "top/.git/config"),
        ("rm -r .git; echo 'gitdir: ../gone' > .git", "gone/HEAD"),
    ] {
        let sandbox = Sandbox::new();
        run(&sandbox, &format!("{REPOSITORY}; {damage}")).succeeds();
        run(&sandbox, "lzar c a.lza top --gitignore -q").exits(1).says("warning: ").says(file);
        run(&sandbox, "lzar c b.lza top; diff <(lzar l a.lza) <(lzar l b.lza)").succeeds();
    }
}

#[test]
#[ignore = "needs git"]
fn a_path_that_is_named_is_stored_although_git_ignores_it() {
    let sandbox = Sandbox::new();
    let script = format!(
        "{REPOSITORY}; touch build/x.pdf; lzar c ../a.lza build draft.pdf .git/logs --gitignore"
    );
    run(&sandbox, &script).succeeds().says("build: git ignores this folder");
    let expected = [
        ".git/logs/HEAD",
        ".git/logs/refs/heads/build/fix",
        "build/deep/kept",
        "build/deep/made",
        "draft.pdf",
    ];
    assert_eq!(stored(&sandbox), expected.map(PathBuf::from).into());
}

#[test]
fn rules_that_cannot_be_read_may_have_kept_anything() {
    let sandbox = Sandbox::new();
    let script = "mkdir -p top/lower; echo '*.pdf' > top/.gitignore; echo '!*.pdf' > top/lower/.gitignore
        touch top/draft.pdf top/lower/manual.pdf; chmod 0 top/lower/.gitignore; lzar c a.lza top --gitignore";
    sandbox.shell_as_user(script).exits(1).says("warning: top/lower/.gitignore: cannot read");
    assert_eq!(
        stored(&sandbox),
        ["top/.gitignore", "top/lower/manual.pdf"].map(PathBuf::from).into()
    );
}

#[test]
fn outside_a_repository_only_the_rules_in_the_tree_count() {
    let sandbox = Sandbox::new();
    sandbox.write(".gitignore", "*.txt");
    sandbox.write("home/.config/git/ignore", "*.txt");
    sandbox.write("top/.gitignore", "*.{md,txt}\n*.o");
    ["top/notes.txt", "top/a.{md,txt}", "top/lower/x.o"]
        .into_iter()
        .for_each(|name| sandbox.write(name, ""));
    run(&sandbox, "lzar c a.lza top --gitignore --strict").succeeds();
    assert_eq!(stored(&sandbox), ["top/.gitignore", "top/notes.txt"].map(PathBuf::from).into());
}

#[test]
#[ignore = "needs git"]
fn names_that_spell_an_extension_of_the_index_change_nothing() {
    for version in [2, 4] {
        let sandbox = Sandbox::new();
        let (first, second) =
            (format!("d/{}.o", "A".repeat(76)), format!("d/TR{}.o", "b".repeat(79)));
        let script = format!(
            "git init -q top; cd top; mkdir d build; printf '/build\\n*.o\\n' > .gitignore; ln -s d Build
            touch COUNTRY.md STREET.md build/secret {first} {second}; git add -f *.md Build d; git commit -qm one
            git update-index --index-version {version}; git config core.excludesFile '%(prefix)/none'
            cd ..; lzar c a.lza top --gitignore"
        );
        run(&sandbox, &script).succeeds();
        assert_eq!(stored(&sandbox), listed_by_git(&sandbox, Path::new("top")));
    }
}
