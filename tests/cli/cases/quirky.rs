//! A file system with the habits of NFS, CIFS, sshfs and exFAT, which passes through to a folder.
//!
//! It never has hard links, `RENAME_NOREPLACE` or extended attributes, caches nothing, and keeps
//! locks to one mount, so two mounts of one folder act as two hosts. [`Quirks`] switches on the
//! rest. It is served by a thread of the test, and mounting it needs root and `/dev/fuse`.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs::{self, DirBuilder, File, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, PermissionsExt, lchown, symlink};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, SystemTime};

use filetime::FileTime;
use fuser::{
    BackgroundSession, BsdFileFlags, Config, Errno, FileAttr, FileHandle, FileType, Filesystem,
    FopenFlags, Generation, INodeNo, LockOwner, OpenFlags, Owner, RenameFlags, ReplyAttr,
    ReplyCreate, ReplyData, ReplyDirectory, ReplyEmpty, ReplyEntry, ReplyOpen, ReplyWrite, Request,
    SessionACL, TimeOrNow, WriteFlags,
};
use rustix::fs::{Mode, OFlags};

use crate::common::Sandbox;

const UNCACHED: Duration = Duration::ZERO;

#[derive(Clone, Copy, Default)]
pub struct Quirks {
    /// Bytes of a file past this offset are accepted and dropped. The next `close` or `fsync` of
    /// that descriptor fails with `EDQUOT`.
    pub quota: Option<u64>,
    /// All regular files show the same inode number.
    pub one_inode_number: bool,
    /// The change time shown is the modification time.
    pub no_change_time: bool,
    /// `chmod` and `chown` fail with `EPERM`.
    pub refuses_modes_and_owners: bool,
    /// `chmod` and `chown` succeed and change nothing.
    pub ignores_modes_and_owners: bool,
    /// `fsync` of a folder fails with `EOPNOTSUPP`.
    pub no_folder_sync: bool,
}

/// Unmounts when it is dropped, which must be before its sandbox is.
pub struct QuirkyMount<'a> {
    _session: BackgroundSession,
    _sandbox: &'a Sandbox,
}

impl Sandbox {
    /// Shows the folder `backing` at `folder`. Both are made if they are missing.
    pub fn mount_quirky(&self, backing: &str, folder: &str, quirks: Quirks) -> QuirkyMount<'_> {
        let (backing, folder) = (self.path(backing), self.path(folder));
        fs::create_dir_all(&backing).unwrap();
        fs::create_dir_all(&folder).unwrap();
        let root = Node { backing_inode: fs::metadata(&backing).unwrap().ino(), path: backing };
        let state = State { quirks, nodes: vec![root], open_files: HashMap::new(), last_handle: 0 };
        let mut config = Config::default();
        config.acl = SessionACL::All;
        let session = fuser::spawn_mount(Quirky(Mutex::new(state)), folder, &config).unwrap();
        QuirkyMount { _session: session, _sandbox: self }
    }
}

/// A name that the kernel has looked up. A file that takes the name later is another node.
#[derive(PartialEq)]
struct Node {
    path: PathBuf,
    backing_inode: u64,
}

struct OpenFile {
    node: INodeNo,
    file: File,
    has_dropped_bytes: bool,
}

struct State {
    quirks: Quirks,
    /// The kernel's number for a node is its index plus one.
    nodes: Vec<Node>,
    open_files: HashMap<FileHandle, OpenFile>,
    last_handle: u64,
}

impl State {
    fn path(&self, node: INodeNo) -> &Path {
        &self.nodes[node.0 as usize - 1].path
    }

    /// The status of `path`, with its node's number in place of the inode number.
    fn look_up(&mut self, path: PathBuf) -> io::Result<FileAttr> {
        let status = fs::symlink_metadata(&path)?;
        let node = Node { path, backing_inode: status.ino() };
        let index = self.nodes.iter().position(|known| *known == node).unwrap_or_else(|| {
            self.nodes.push(node);
            self.nodes.len() - 1
        });
        Ok(FileAttr { ino: INodeNo(index as u64 + 1), ..FileAttr::try_from(&status)? })
    }

    /// What `stat` shows. A file that is open keeps its status when it loses its name.
    fn status(&self, node: INodeNo) -> io::Result<FileAttr> {
        let status = match self.open_files.values().find(|open| open.node == node) {
            Some(open) => open.file.metadata()?,
            None => fs::symlink_metadata(self.path(node))?,
        };
        let mut shown = FileAttr::try_from(&status)?;
        if self.quirks.one_inode_number && status.is_file() {
            shown.ino = INodeNo(42);
        }
        if self.quirks.no_change_time {
            shown.ctime = shown.mtime;
        }
        Ok(shown)
    }

    fn keep_open(&mut self, node: INodeNo, file: File) -> FileHandle {
        self.last_handle += 1;
        let handle = FileHandle(self.last_handle);
        self.open_files.insert(handle, OpenFile { node, file, has_dropped_bytes: false });
        handle
    }

    fn report_dropped_bytes(&mut self, handle: FileHandle, reply: ReplyEmpty) {
        let open = self.open_files.get_mut(&handle).unwrap();
        if std::mem::take(&mut open.has_dropped_bytes) {
            reply.error(Errno::EDQUOT)
        } else {
            reply.ok()
        }
    }

    /// Makes `name` with `make`, or only looks it up if that does nothing.
    fn answer_with_entry(
        &mut self,
        parent: INodeNo,
        name: &OsStr,
        reply: ReplyEntry,
        make: impl FnOnce(&Path) -> io::Result<()>,
    ) {
        let path = self.path(parent).join(name);
        match make(&path).and_then(|()| self.look_up(path)) {
            Ok(status) => reply.entry(&UNCACHED, &status, Generation(0)),
            Err(error) => reply.error(error.into()),
        }
    }
}

/// The kernel has placed appending writes already, and truncates by a request of its own.
fn open_backing(path: &Path, flags: i32, mode: u32) -> io::Result<File> {
    let passed = OFlags::RWMODE | OFlags::CREATE | OFlags::EXCL;
    let flags = OFlags::from_bits_retain(flags.cast_unsigned()) & passed | OFlags::CLOEXEC;
    Ok(rustix::fs::open(path, flags, Mode::from_raw_mode(mode & 0o7777))?.into())
}

fn answer(reply: ReplyEmpty, result: io::Result<()>) {
    match result {
        Ok(()) => reply.ok(),
        Err(error) => reply.error(error.into()),
    }
}

struct Quirky(Mutex<State>);

impl Quirky {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }
}

impl Filesystem for Quirky {
    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.state().answer_with_entry(parent, name, reply, |_| Ok(()));
    }

    fn getattr(&self, _: &Request, node: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match self.state().status(node) {
            Ok(status) => reply.attr(&UNCACHED, &status),
            Err(error) => reply.error(error.into()),
        }
    }

    fn setattr(
        &self,
        _: &Request,
        node: INodeNo,
        mode: Option<u32>,
        uid: Option<u32>,
        gid: Option<u32>,
        size: Option<u64>,
        _accessed: Option<TimeOrNow>,
        modified: Option<TimeOrNow>,
        _changed: Option<SystemTime>,
        handle: Option<FileHandle>,
        _created: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        _: bool,
        reply: ReplyAttr,
    ) {
        let state = self.state();
        let path = state.path(node);
        let change = || {
            if mode.or(uid).or(gid).is_some() && !state.quirks.ignores_modes_and_owners {
                if state.quirks.refuses_modes_and_owners {
                    return Err(rustix::io::Errno::PERM.into());
                }
                lchown(path, uid, gid)?;
                if let Some(mode) = mode {
                    fs::set_permissions(path, Permissions::from_mode(mode))?;
                }
            }
            match (size, handle) {
                (Some(size), Some(handle)) => state.open_files[&handle].file.set_len(size)?,
                (Some(size), None) => File::options().write(true).open(path)?.set_len(size)?,
                (None, _) => {}
            }
            if let Some(modified) = modified {
                let time = match modified {
                    TimeOrNow::SpecificTime(time) => time.into(),
                    TimeOrNow::Now => FileTime::now(),
                };
                filetime::set_symlink_file_times(path, state.status(node)?.atime.into(), time)?;
            }
            state.status(node)
        };
        match change() {
            Ok(status) => reply.attr(&UNCACHED, &status),
            Err(error) => reply.error(error.into()),
        }
    }

    fn readlink(&self, _: &Request, node: INodeNo, reply: ReplyData) {
        match fs::read_link(self.state().path(node)) {
            Ok(target) => reply.data(target.as_os_str().as_encoded_bytes()),
            Err(error) => reply.error(error.into()),
        }
    }

    fn mkdir(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _umask: u32,
        _: Owner,
        reply: ReplyEntry,
    ) {
        let make = |path: &Path| DirBuilder::new().mode(mode).create(path);
        self.state().answer_with_entry(parent, name, reply, make);
    }

    fn symlink(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        target: &Path,
        _: Owner,
        reply: ReplyEntry,
    ) {
        self.state().answer_with_entry(parent, name, reply, |path| symlink(target, path));
    }

    fn unlink(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        answer(reply, fs::remove_file(self.state().path(parent).join(name)));
    }

    fn rmdir(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        answer(reply, fs::remove_dir(self.state().path(parent).join(name)));
    }

    fn rename(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        new_parent: INodeNo,
        new_name: &OsStr,
        flags: RenameFlags,
        _: Option<Owner>,
        reply: ReplyEmpty,
    ) {
        if !flags.is_empty() {
            return reply.error(Errno::EINVAL);
        }
        let mut state = self.state();
        let (old, new) = (state.path(parent).join(name), state.path(new_parent).join(new_name));
        let renamed = fs::rename(&old, &new).map(|()| {
            for node in &mut state.nodes {
                if let Ok(below) = node.path.strip_prefix(&old) {
                    node.path = new.components().chain(below.components()).collect();
                }
            }
        });
        answer(reply, renamed);
    }

    fn open(&self, _: &Request, node: INodeNo, flags: OpenFlags, _: bool, reply: ReplyOpen) {
        let mut state = self.state();
        match open_backing(state.path(node), flags.0, 0) {
            Ok(file) => reply.opened(state.keep_open(node, file), FopenFlags::FOPEN_DIRECT_IO),
            Err(error) => reply.error(error.into()),
        }
    }

    fn create(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _umask: u32,
        flags: i32,
        _: bool,
        _: Owner,
        reply: ReplyCreate,
    ) {
        let mut state = self.state();
        let path = state.path(parent).join(name);
        match open_backing(&path, flags, mode).and_then(|file| Ok((file, state.look_up(path)?))) {
            Ok((file, status)) => {
                let handle = state.keep_open(status.ino, file);
                reply.created(
                    &UNCACHED,
                    &status,
                    Generation(0),
                    handle,
                    FopenFlags::FOPEN_DIRECT_IO,
                )
            }
            Err(error) => reply.error(error.into()),
        }
    }

    fn read(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let mut bytes = vec![0; size as usize];
        match self.state().open_files[&handle].file.read_at(&mut bytes, offset) {
            Ok(length) => reply.data(&bytes[..length]),
            Err(error) => reply.error(error.into()),
        }
    }

    fn write(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        offset: u64,
        bytes: &[u8],
        _: WriteFlags,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        let mut state = self.state();
        let room = state.quirks.quota.map_or(u64::MAX, |quota| quota.saturating_sub(offset));
        let kept = &bytes[..room.min(bytes.len() as u64) as usize];
        let open = state.open_files.get_mut(&handle).unwrap();
        open.has_dropped_bytes |= kept.len() < bytes.len();
        match open.file.write_all_at(kept, offset) {
            Ok(()) => reply.written(bytes.len() as u32),
            Err(error) => reply.error(error.into()),
        }
    }

    fn flush(&self, _: &Request, _: INodeNo, handle: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        self.state().report_dropped_bytes(handle, reply);
    }

    fn fsync(&self, _: &Request, _: INodeNo, handle: FileHandle, _: bool, reply: ReplyEmpty) {
        self.state().report_dropped_bytes(handle, reply);
    }

    fn release(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        self.state().open_files.remove(&handle);
        reply.ok();
    }

    fn readdir(
        &self,
        _: &Request,
        node: INodeNo,
        _: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        let mut list = || -> io::Result<()> {
            let mut children =
                fs::read_dir(self.state().path(node))?.collect::<io::Result<Vec<_>>>()?;
            children.sort_by_key(fs::DirEntry::file_name);
            for (child, next) in children.iter().zip(1..).skip(offset as usize) {
                let status = child.metadata()?;
                let kind = FileType::from_std(status.file_type()).unwrap();
                let is_full = reply.add(INodeNo(status.ino()), next, kind, child.file_name());
                if is_full {
                    break;
                }
            }
            Ok(())
        };
        match list() {
            Ok(()) => reply.ok(),
            Err(error) => reply.error(error.into()),
        }
    }

    fn fsyncdir(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        if self.state().quirks.no_folder_sync { reply.error(Errno::EOPNOTSUPP) } else { reply.ok() }
    }
}

#[test]
#[ignore = "needs root and FUSE"]
fn each_quirk_shows_on_the_mount_that_asks_for_it() {
    let sandbox = Sandbox::new();
    let quirks = Quirks {
        quota: Some(100),
        one_inode_number: true,
        no_change_time: true,
        refuses_modes_and_owners: true,
        no_folder_sync: true,
        ..Quirks::default()
    };
    let _odd = sandbox.mount_quirky("back", "odd", quirks);
    let _plain = sandbox.mount_quirky("back", "plain", Quirks::default());
    let ignoring = Quirks { ignores_modes_and_owners: true, ..Quirks::default() };
    let _deaf = sandbox.mount_quirky("back", "deaf", ignoring);

    let script = "seq 1000 > long; mkdir plain/made; cp long plain/made/a; mv plain/made plain/d
        echo b > odd/d/b; ln -s a odd/d/link; cmp long odd/d/link; touch -d @5 odd/d/b
        chmod 640 plain/d/b; chmod 600 deaf/d/b; sync plain; flock plain/d/a flock -n odd/d/a true";
    sandbox.shell(script).succeeds();
    assert_eq!(sandbox.names_in("odd/d"), ["a", "b", "link"]);
    assert_eq!(sandbox.output_of("stat -c '%a %Y %Z' odd/d/b"), "640 5 5");
    assert_eq!(sandbox.status("odd/d/a").ino(), sandbox.status("odd/d/b").ino());
    assert_ne!(sandbox.status("plain/d/a").ino(), sandbox.status("plain/d/b").ino());
    sandbox.shell("cp long odd/cut").exits(1).says("quota");
    assert_eq!(sandbox.size("back/cut"), 100);
    sandbox.shell("chmod 600 odd/d/b").exits(1).says("not permitted");
    sandbox.shell("sync odd").exits(1).says("not supported");
    sandbox.shell("ln plain/d/a plain/again").exits(1);
    sandbox.shell("flock plain/d/a flock -n plain/d/a true").exits(1);
}
