//! The sample files of libarchive's test suite, beside four other programs.

use std::path::PathBuf;

use crate::common::Sandbox;

const OTHERS: [&str; 4] =
    ["tar xf ../f", "bsdtar xf ../f", "unzip -qo -P none ../f", "7zz x -y -snl -pnone ../f"];
/// The type and name of each path, the targets of symlinks, and the content of files.
const DESCRIBE: &str = "find . -printf '%y %p %l\\n' | sort; find . -type f -size -20M -exec cksum {} + | sort; find . -type f -printf '%p %s\\n' | sort";

/// The exit code, the messages, and the tree.
fn unpack(sandbox: &Sandbox, program: &str) -> (Option<i32>, String, Vec<u8>) {
    let run = sandbox
        .shell(&format!("rm -rf out; mkdir out; cd out; LC_ALL=C.UTF-8 {program} < /dev/null"));
    (
        run.output.status.code(),
        run.stderr(),
        sandbox.shell(&format!("cd out; {DESCRIBE}")).output.stdout,
    )
}

#[test]
#[ignore = "needs the corpora, bsdtar, unzip and 7-Zip"]
fn each_file_that_two_programs_read_alike_gives_that_tree() {
    let folder =
        PathBuf::from(std::env::var_os("LZAR_CORPORA").expect("LZAR_CORPORA")).join("foreign");
    let (sandbox, mut agreed, mut lacking, mut wrong) = (Sandbox::new(), 0, Vec::new(), Vec::new());
    for file in std::fs::read_dir(folder).unwrap().map(|file| file.unwrap().path()) {
        sandbox.write("f", std::fs::read(&file).unwrap());
        let trees = Vec::from_iter(
            OTHERS
                .map(|program| unpack(&sandbox, program))
                .into_iter()
                .filter(|run| run.0 == Some(0))
                .map(|run| run.2),
        );
        let shared = Vec::from_iter(
            trees.iter().filter(|tree| trees.iter().filter(|other| other == tree).count() > 1),
        );
        let (code, said, tree) = unpack(&sandbox, "lzar x ../f");
        let name = format!("{}: exit {code:?}: {said}", file.display());
        agreed += usize::from(!shared.is_empty());
        match code {
            Some(0 | 1)
                if trees.contains(&tree) && (shared.is_empty() || shared.contains(&&tree)) => {}
            Some(1) if !shared.is_empty() && said.contains("which lzar lacks") => {
                lacking.push(name)
            }
            Some(1..=3) if shared.is_empty() => {}
            // No other program reads it, so only its own checksums vouch for it.
            Some(0) if trees.is_empty() => {}
            _ => wrong.push(name),
        }
    }
    println!("{agreed} files are read alike, of which these lack a method: {lacking:#?}");
    assert!(wrong.is_empty(), "{wrong:#?}");
    assert!(agreed > 100 && lacking.len() * 20 <= agreed);
}
