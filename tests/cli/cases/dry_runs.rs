//! A dry run of `extract` names all that the real run replaces or removes, and ends as that does.

use crate::common::Sandbox;

const TREE: &str =
    "umask 022; mkdir -p src/d/sub out; cd src; echo a > d/sub/f; echo b > d/g; ln d/g d/h
    ln -s g d/link; chmod 750 d/sub; lzar c ../a.lza .; cd ..";

/// A line for each path of the target, which starts with its name.
fn describe(sandbox: &Sandbox) -> Vec<String> {
    let script =
        "cd out; find . -type f -printf '%P %M ' -exec cat {} \\; -o -printf '%P %M %l\\n'";
    sandbox.shell(script).succeeds().lines()
}

#[test]
fn each_path_that_changes_is_listed_and_the_exit_codes_agree() {
    let restored = "lzar x ../a.lza";
    for before in [
        "echo mine > d".into(),
        "mkdir d; echo mine > d/sub".into(),
        "mkdir d; mkfifo d/sub; mkdir d/g".into(),
        "mkdir d; ln -s .. d/sub".into(),
        "mkdir -p d/sub/f/inner".into(),
        "chmod 777 .".into(),
        "mkdir -m 700 d; mkdir -m 755 d/sub".into(),
        format!("{restored}; chmod 666 d/sub/f; echo x > d/stray"),
    ] {
        for chosen in ["", "d/sub/f"] {
            for flags in ["", "--overwrite", "--overwrite --delete", "--skip-existing --strict"] {
                let sandbox = Sandbox::new();
                sandbox.shell(&format!("{TREE}; cd out; {before}")).succeeds();
                let (old, case) = (describe(&sandbox), format!("{before}: {chosen} {flags}"));
                let dry = sandbox.lzar(&format!("x a.lza {chosen} -C out {flags} --dry-run"));
                assert_eq!(describe(&sandbox), old, "{case}");
                let real = sandbox.lzar(&format!("x a.lza {chosen} -C out {flags}"));
                assert_eq!(dry.output.status, real.output.status, "{case}");
                let (new, listed) = (describe(&sandbox), dry.lines());
                for line in old.iter().filter(|line| !new.contains(line)) {
                    let name =
                        line.split(' ').next().filter(|name| !name.is_empty()).unwrap_or(".");
                    let is_listed =
                        ["M", "-"].iter().any(|it| listed.contains(&format!("{it} {name}")));
                    assert!(is_listed, "{case}: {name} is not among {listed:?}");
                }
            }
        }
    }
}

#[test]
fn an_equal_file_is_listed_if_its_hard_links_would_change() {
    let script = format!(
        "{TREE}; cd out; lzar x ../a.lza; lzar x ../a.lza --overwrite --dry-run
        cp -p d/g new; mv new d/h; ln d/sub/f ../other; lzar x ../a.lza --overwrite --dry-run"
    );
    assert_eq!(Sandbox::new().shell(&script).succeeds().lines(), ["M d/h", "M d/sub/f"]);
}

#[test]
fn a_target_that_cannot_be_made_fails_the_dry_run_too() {
    let sandbox = Sandbox::new();
    sandbox.shell(&format!("{TREE}; touch file; ln -s nowhere link")).succeeds();
    for target in ["file/below", "link"] {
        sandbox
            .lzar(&format!("x a.lza -C {target} --dry-run"))
            .exits(2)
            .says("cannot create the folder");
    }
}
