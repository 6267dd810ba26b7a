//! What a backup reads: paths, and input that is not a file to be found by its path.

use std::fmt;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use crate::platform::status::{EntryKind, Status};

/// What a backup is to store. Any list of paths converts to this.
#[derive(Debug, Default)]
pub struct Sources<'a> {
    /// Files and folders on the disk.
    pub paths: Vec<PathBuf>,
    /// It is stored as a file that only its owner may read.
    pub stream: Option<Stream<'a>>,
}

impl<Paths: IntoIterator<Item: AsRef<Path>>> From<Paths> for Sources<'_> {
    fn from(paths: Paths) -> Self {
        Self { paths: paths.into_iter().map(|path| path.as_ref().into()).collect(), stream: None }
    }
}

/// Bytes to be read once, from start to end: a pipe, a socket, a decompressor or a slice.
///
/// A producer that dies looks the same as one that is done. To keep half its output from being
/// stored as the whole, have the reader return an error, which makes the operation fail.
pub struct Stream<'a> {
    pub(crate) name: PathBuf,
    pub(crate) content: Box<dyn Read + 'a>,
    /// If it is all of a regular file: that file, which can also be read in any order.
    pub(crate) file: Option<File>,
}

impl<'a> Stream<'a> {
    /// Messages call it `name`. If it is stored as a file, that is also the name of its entry.
    pub fn new(name: impl Into<PathBuf>, content: impl Read + 'a) -> Self {
        Self { name: name.into(), content: Box::new(content), file: None }
    }

    /// The standard output of a program, which is started only once the archive is ready for it.
    /// Unless it ends with status 0, the operation fails and writes no snapshot.
    pub fn from_command(name: impl Into<PathBuf>, mut command: Command) -> Self {
        command.stdout(Stdio::piped());
        Self::new(name, Producer { command, child: None })
    }

    /// The same for an open file. If that is a regular one, `import` needs no temporary copy of a zip or 7z.
    pub fn from_file(name: impl Into<PathBuf>, file: File) -> Self {
        let is_whole = Status::of(&file).is_ok_and(|status| status.is(EntryKind::File))
            && (&file).stream_position().is_ok_and(|at| at == 0);
        Self { file: file.try_clone().ok().filter(|_| is_whole), ..Self::new(name, file) }
    }
}

impl fmt::Debug for Stream<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = formatter.debug_struct("Stream");
        fields.field("name", &self.name).field("file", &self.file).finish_non_exhaustive()
    }
}

/// Reads a program's output, and at its end gives an error if the program has failed.
struct Producer {
    command: Command,
    child: Option<Child>,
}

impl Read for Producer {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let child = match &mut self.child {
            Some(child) => child,
            none => none.insert(self.command.spawn()?),
        };
        let length = child.stdout.as_mut().map_or(Ok(0), |output| output.read(buffer))?;
        if length == 0
            && !buffer.is_empty()
            && let status = child.wait()?
            && !status.success()
        {
            return Err(io::Error::other(format!("the command has failed ({status})")));
        }
        Ok(length)
    }
}

impl Drop for Producer {
    /// Neither call does anything to a program that has been waited for.
    fn drop(&mut self) {
        if let Some(child) = &mut self.child {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}
