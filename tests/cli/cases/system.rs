//! Users, mounts, signals and injected faults around the binary.

use std::fs;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};

use crate::common::{LZAR, Random, Run, Sandbox};

pub const NOBODY: u32 = 65_534;

/// The calls through which lzar changes a file or makes a change last.
pub const WRITING_CALLS: [&str; 7] =
    ["write", "pwrite64", "fdatasync", "fsync", "?rename", "?renameat", "renameat2"];

impl Sandbox {
    /// Runs a script without privileges: as `nobody` if the tests run as root.
    pub fn shell_as_user(&self, script: &str) -> Run {
        if !rustix::process::geteuid().is_root() {
            return self.shell(script);
        }
        // The build folder may be closed to others.
        self.shell(r#"chmod 777 . && install -D "$(command -v lzar)" .bin/lzar"#).succeeds();
        let script = format!(r#"PATH="$PWD/.bin:$PATH"; {script}"#);
        Run::of(
            self.command("bash").uid(NOBODY).gid(NOBODY).args(["-euo", "pipefail", "-c", &script]),
        )
    }

    /// What a script that must succeed prints.
    #[track_caller]
    pub fn output_of(&self, script: &str) -> String {
        self.shell(script).succeeds().stdout().trim_end().to_owned()
    }

    /// Archives `tree` as `a.lza`, and checks that it tests well and comes back as `out/tree`.
    #[track_caller]
    pub fn round_trip(&self) {
        self.shell("lzar c a.lza tree && lzar t a.lza && lzar x a.lza -C out").succeeds();
    }

    #[track_caller]
    pub fn status(&self, name: &str) -> fs::Metadata {
        fs::symlink_metadata(self.path(name)).unwrap()
    }

    /// The names directly in a folder, in order; none if it is missing.
    pub fn names_in(&self, folder: &str) -> Vec<String> {
        let children = fs::read_dir(self.path(folder)).into_iter().flatten();
        let mut names: Vec<_> = children
            .map(|child| child.unwrap().file_name().to_string_lossy().into_owned())
            .collect();
        names.sort();
        names
    }

    pub fn is_one_inode(&self, names: &[&str]) -> bool {
        let first = self.status(names[0]);
        first.nlink() == names.len() as u64
            && names.iter().all(|name| self.status(name).ino() == first.ino())
    }

    /// Starts lzar with a pipe at each of its three streams.
    pub fn start(&self, arguments: &str) -> Child {
        let mut command = self.command(LZAR);
        command
            .args(arguments.split_whitespace())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command.spawn().unwrap()
    }

    /// Starts a writer, and returns when it has written some blocks and waits for more input.
    pub fn start_stalled(&self, arguments: &str) -> Child {
        let mut child = self.start(&format!("{arguments} -0 -j1 --stdin-name stream"));
        child.stdin.as_mut().unwrap().write_all(&Random::new(0).bytes(24 << 20)).unwrap();
        child
    }

    /// Runs lzar under strace, which applies `fault` at the `nth` use of `call`. None if there
    /// are fewer uses.
    pub fn lzar_with_fault(
        &self,
        arguments: &str,
        call: &str,
        fault: &str,
        nth: usize,
    ) -> Option<Run> {
        let mut command = self.command("strace");
        command.args([
            "-f",
            "-o",
            ".trace",
            &format!("--trace={call}"),
            &format!("--inject={call}:{fault}:when={nth}"),
        ]);
        let run = Run::of(command.args([LZAR, "-j1"]).args(arguments.split_whitespace()));
        let trace = String::from_utf8_lossy(&self.read(".trace")).into_owned();
        let has_struck =
            ["(INJECTED)", "killed by", "--- SIG"].iter().any(|mark| trace.contains(mark));
        if !has_struck {
            run.succeeds();
        }
        has_struck.then_some(run)
    }

    /// The bytes that a script's processes read, from files and pipes alike.
    pub fn bytes_read_by(&self, script: &str) -> u64 {
        self.output_of(&format!("({script}) > /dev/null; sed -n 's/^rchar: //p' /proc/$$/io"))
            .parse()
            .unwrap()
    }

    /// Mounts a file system on `folder` until the result is dropped.
    pub fn mount(&self, arguments: &str, folder: &str) -> Mount<'_> {
        self.shell(&format!("mkdir -p {folder} && mount {arguments} {folder}")).succeeds();
        Mount { sandbox: self, folder: folder.into() }
    }
}

pub struct Mount<'a> {
    sandbox: &'a Sandbox,
    folder: String,
}

impl Drop for Mount<'_> {
    fn drop(&mut self) {
        let _ = self.sandbox.command("umount").args(["--lazy", &self.folder]).status();
    }
}
