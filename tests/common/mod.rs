//! What the tests of the real binary share.
#![allow(dead_code, reason = "each test binary uses a part")]

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::sync::Mutex;
use std::time::{Duration, Instant};

pub mod frames;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

pub const LZAR: &str = env!("CARGO_BIN_EXE_lzar");

/// A key pair that `age-keygen` has made for these tests, and that guards nothing else.
pub const IDENTITY: &str =
    "AGE-SECRET-KEY-1V4V6G9NG965C5V348SZXWAVANDVEZSKWHSS2DR9LE6WRS26F3E7Q3QYWMT";
pub const RECIPIENT: &str = "age10wz96uzwsh66gnkut3qyzvhr66d9jv8x5msv8vqrs3quh4k6c3aqqt3fkv";

/// A temporary folder that commands run in.
pub struct Sandbox {
    folder: tempfile::TempDir,
    /// What lzar remembers between runs. It lies apart, so that it is in no tree that a test looks at.
    state: tempfile::TempDir,
    /// When the last file that it has written is old enough for a stamp.
    settled: Mutex<Instant>,
}

impl Sandbox {
    pub fn new() -> Self {
        system::let_children_be_interrupted();
        let [folder, state] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        Self { folder, state, settled: Mutex::new(Instant::now()) }
    }

    pub fn root(&self) -> &Path {
        self.folder.path()
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.root().join(name)
    }

    /// Writes a file, and the folders above it.
    pub fn write(&self, name: impl AsRef<Path>, content: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        *self.settled.lock().unwrap() = Instant::now() + Duration::from_millis(21);
    }

    pub fn read(&self, name: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn size(&self, name: impl AsRef<Path>) -> u64 {
        fs::metadata(self.path(name)).unwrap().len()
    }

    /// A command that runs here, with none of the caller's settings. Whether a file gets a stamp changes what the next
    /// backup writes, so it waits until all that [`Self::write`] has written does.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let settled = *self.settled.lock().unwrap();
        std::thread::sleep(settled.saturating_duration_since(Instant::now()));
        let mut command = Command::new(program);
        let others = std::env::var_os("PATH").unwrap_or_default();
        let own = Path::new(LZAR).parent().unwrap().to_owned();
        let path =
            std::env::join_paths([own].into_iter().chain(std::env::split_paths(&others))).unwrap();
        command.current_dir(self.root()).env("PATH", path).env("TZ", "UTC").stdin(Stdio::null());
        command.env("XDG_STATE_HOME", self.state.path());
        for variable in ["LZAR_PASSWORD", "SOURCE_DATE_EPOCH", "NO_COLOR"] {
            command.env_remove(variable);
        }
        // No test may reach a server but its own, by the caller's credentials or through a proxy.
        let is_for_servers =
            |name: &str| name.starts_with("AWS_") || name.to_lowercase().ends_with("_proxy");
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| is_for_servers(&name.to_string_lossy()))
        {
            command.env_remove(name);
        }
        command
    }

    /// Runs lzar with arguments that are separated by spaces.
    pub fn lzar(&self, arguments: &str) -> Run {
        Run::of(self.command(LZAR).args(arguments.split_whitespace()))
    }

    /// Runs a script in which `lzar` is on the path, and which stops at the first failure.
    pub fn shell(&self, script: &str) -> Run {
        Run::of(self.command("bash").args(["-euo", "pipefail", "-c", script]))
    }

    /// All that lies below a folder, by relative path.
    pub fn tree(&self, folder: impl AsRef<Path>) -> BTreeMap<PathBuf, Node> {
        let (root, mut nodes) = (self.path(folder), BTreeMap::new());
        let mut folders = vec![root.clone()];
        while let Some(folder) = folders.pop() {
            for child in fs::read_dir(folder).unwrap() {
                let path = child.unwrap().path();
                let status = fs::symlink_metadata(&path).unwrap();
                let content = if status.is_file() {
                    fs::read(&path).unwrap()
                } else {
                    fs::read_link(&path).unwrap_or_default().into_os_string().into_encoded_bytes()
                };
                let modified = filetime::FileTime::from_last_modification_time(&status);
                let node = Node {
                    mode: system::mode(&status),
                    modified: (modified.unix_seconds(), modified.nanoseconds().into()),
                    content: Digest::of(&content),
                };
                nodes.insert(path.strip_prefix(&root).unwrap().to_owned(), node);
                folders.extend(status.is_dir().then_some(path));
            }
        }
        nodes
    }
}

impl Drop for Sandbox {
    /// Opens read-only folders up, or an ordinary user could not remove them.
    fn drop(&mut self) {
        let mut folders = vec![self.root().to_owned()];
        while let Some(folder) = folders.pop() {
            system::open_up(&folder);
            let children = fs::read_dir(folder).into_iter().flatten().flatten();
            folders.extend(
                children
                    .filter(|child| child.file_type().is_ok_and(|kind| kind.is_dir()))
                    .map(|child| child.path()),
            );
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Node {
    /// With the type.
    pub mode: u32,
    pub modified: (i64, i64),
    /// Of a file's bytes or a symlink's target.
    pub content: Digest,
}

/// Stands for bytes that would be too many to print.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Digest(usize, blake3::Hash);

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        Self(bytes.len(), blake3::hash(bytes))
    }
}

/// A finished command.
#[must_use]
pub struct Run {
    command: String,
    pub output: Output,
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        Self {
            command: format!("{:?}", command.get_args().collect::<Vec<_>>()),
            output: command.output().unwrap(),
        }
    }

    #[track_caller]
    pub fn exits(&self, code: i32) -> &Self {
        assert_eq!(self.output.status.code(), Some(code), "{}\n{}", self.command, self.stderr());
        self
    }

    #[track_caller]
    pub fn succeeds(&self) -> &Self {
        self.exits(0)
    }

    /// Asserts that standard error holds `text`.
    #[track_caller]
    pub fn says(&self, text: &str) -> &Self {
        assert!(
            self.stderr().contains(text),
            "{} should say {text:?}:\n{}",
            self.command,
            self.stderr()
        );
        self
    }

    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&self.output.stdout).into_owned()
    }

    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&self.output.stderr).into_owned()
    }

    pub fn lines(&self) -> Vec<String> {
        self.stdout().lines().map(str::to_owned).collect()
    }

    pub fn json(&self) -> Vec<serde_json::Value> {
        self.lines().iter().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

/// A seeded source of test data.
pub struct Random(blake3::OutputReader);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof())
    }

    pub fn below(&mut self, limit: usize) -> usize {
        let mut bytes = [0; 8];
        self.0.fill(&mut bytes);
        (u64::from_le_bytes(bytes) % limit as u64) as usize
    }

    /// Incompressible bytes.
    pub fn bytes(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.0.fill(&mut bytes);
        bytes
    }

    /// Compressible bytes, in which no long stretch repeats.
    pub fn text(&mut self, length: usize) -> Vec<u8> {
        const WORDS: &str = "the of and a to in is file block frame archive snapshot that with for\n \
            data every byte restore checks, is kept. when after before one two name folder link time";
        let words: Vec<&str> = WORDS.split(' ').collect();
        let choices = self.bytes(length / 2 + 1);
        choices
            .iter()
            .flat_map(|choice| words[usize::from(*choice) % words.len()].bytes().chain([b' ']))
            .take(length)
            .collect()
    }
}
