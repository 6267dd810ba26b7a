//! Shows a tree through FUSE.
//!
//! Nothing in it ever changes, so the kernel may keep all that it learns. It is not even asked to open or
//! close anything, which leaves one request for a small file.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, UNIX_EPOCH};
use std::{io, thread};

use crossbeam_channel::{Receiver, RecvTimeoutError};
use fuser::{
    AccessFlags, Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation,
    INodeNo, InitFlags, KernelConfig, LockOwner, MountOption, OpenFlags, ReplyAttr, ReplyData,
    ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyLseek, ReplyOpen, ReplyXattr, Request,
    Session, SessionACL, SessionUnmounter,
};

use super::mounts::SOURCE_PREFIX;
use crate::platform::served::{NodeError, NodeId, NodeStatus, ServedTree};
use crate::platform::status::{Device, EntryKind, Timestamp};

const FOR_GOOD: Duration = Duration::from_secs(365 * 86_400);
const SEEK_HOLE: i32 = 4;
/// The positions of `.` and `..` come before those of the tree.
const DOTS: u64 = 2;

pub(crate) struct Mounted {
    folder: PathBuf,
    unmounter: Mutex<SessionUnmounter>,
    /// Closes when the serving thread ends.
    serving: Receiver<()>,
}

impl Mounted {
    /// `source` is what the table of mounts calls it. If it is `for_everybody`, the kernel checks their permissions.
    pub(crate) fn new(
        tree: Arc<dyn ServedTree>,
        source: &str,
        folder: &Path,
        for_everybody: bool,
        threads: usize,
    ) -> io::Result<Self> {
        let mut config = fuser::Config::default();
        // The options reach fusermount as one list, which a comma in the name would add to.
        let source =
            source.replace(|each: char| !(each.is_alphanumeric() || "._-/:@".contains(each)), "_");
        config.mount_options = vec![
            MountOption::RO,
            MountOption::NoSuid,
            MountOption::NoDev,
            MountOption::FSName(format!("{SOURCE_PREFIX}{source}")),
            MountOption::Subtype("lzar".into()),
        ];
        config.mount_options.extend(for_everybody.then_some(MountOption::DefaultPermissions));
        config.acl = if for_everybody { SessionACL::All } else { SessionACL::Owner };
        config.n_threads = Some(threads);
        let folder = folder.canonicalize()?;
        let mut session = Session::new(
            FuseAdapter { tree, checks_acls: for_everybody, needs_no_opening: false },
            &folder,
            &config,
        )?;
        let unmounter = Mutex::new(session.unmount_callable());
        let (is_serving, serving) = crossbeam_channel::bounded(0);
        thread::Builder::new().spawn(|| drop((session.run(), is_serving)))?;
        Ok(Self { folder, unmounter, serving })
    }

    /// Waits for somebody to unmount it, and says whether they have.
    pub(crate) fn ends_within(&self, patience: Duration) -> bool {
        self.serving.recv_timeout(patience) == Err(RecvTimeoutError::Disconnected)
    }

    /// The folder is free at once. Programs that still use the mount are served until they let go or this process ends.
    pub(crate) fn unmount(&self) -> io::Result<()> {
        match self.unmounter.lock().unwrap_or_else(PoisonError::into_inner).unmount() {
            Err(error) if error.kind() == io::ErrorKind::ResourceBusy => {
                Ok(rustix::mount::unmount(&self.folder, rustix::mount::UnmountFlags::DETACH)?)
            }
            // It is no longer a mount point.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
            unmounted => unmounted,
        }
    }
}

struct FuseAdapter {
    tree: Arc<dyn ServedTree>,
    checks_acls: bool,
    needs_no_opening: bool,
}

fn errno(error: NodeError) -> Errno {
    match error {
        NodeError::Missing => Errno::ENOENT,
        NodeError::Unreadable => Errno::EIO,
    }
}

fn validity(status: &NodeStatus) -> Duration {
    if status.is_final { FOR_GOOD } else { Duration::ZERO }
}

fn describe(status: &NodeStatus) -> FileAttr {
    let (Timestamp { seconds, nanoseconds }, Device { major, minor }) =
        (status.modified, status.device);
    let whole = Duration::from_secs(seconds.unsigned_abs());
    let time =
        if seconds < 0 { UNIX_EPOCH.checked_sub(whole) } else { UNIX_EPOCH.checked_add(whole) };
    let time = time
        .and_then(|time| time.checked_add(Duration::from_nanos(nanoseconds.into())))
        .unwrap_or(UNIX_EPOCH);
    FileAttr {
        ino: INodeNo(status.id.0),
        size: status.size,
        blocks: status.data_size.div_ceil(512),
        atime: time,
        mtime: time,
        ctime: time,
        crtime: time,
        kind: match status.kind {
            EntryKind::File => FileType::RegularFile,
            EntryKind::Directory => FileType::Directory,
            EntryKind::Symlink => FileType::Symlink,
            EntryKind::Fifo => FileType::NamedPipe,
            EntryKind::CharacterDevice => FileType::CharDevice,
            EntryKind::BlockDevice => FileType::BlockDevice,
        },
        perm: status.mode,
        nlink: status.links,
        uid: status.uid,
        gid: status.gid,
        // As the kernel packs the two into 32 bits.
        rdev: minor & 0xff | (major & 0xfff) << 8 | (minor & !0xff) << 12,
        blksize: 128 << 10,
        flags: 0,
    }
}

/// A size of 0 asks only for the length.
fn give_attribute(bytes: &[u8], size: u32, reply: ReplyXattr) {
    match size as usize {
        0 => reply.size(bytes.len() as u32),
        size if size < bytes.len() => reply.error(Errno::ERANGE),
        _ => reply.data(bytes),
    }
}

impl Filesystem for FuseAdapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        self.needs_no_opening = config
            .capabilities()
            .contains(InitFlags::FUSE_NO_OPEN_SUPPORT | InitFlags::FUSE_NO_OPENDIR_SUPPORT);
        let _ = config.add_capabilities(
            config.capabilities()
                & (InitFlags::FUSE_PARALLEL_DIROPS | InitFlags::FUSE_CACHE_SYMLINKS),
        );
        let acls = if self.checks_acls { InitFlags::FUSE_POSIX_ACL } else { InitFlags::empty() };
        config
            .add_capabilities(InitFlags::FUSE_DO_READDIRPLUS | acls)
            .map_err(|_| io::ErrorKind::Unsupported.into())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        match self.tree.child(NodeId(parent.0), name.as_bytes()) {
            Ok(status) => reply.entry_with_ttls(
                &validity(&status),
                &validity(&status),
                &describe(&status),
                Generation(0),
            ),
            Err(error) => reply.error(errno(error)),
        }
    }

    fn getattr(&self, _: &Request, node: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match self.tree.status(NodeId(node.0)) {
            Ok(status) => reply.attr(&validity(&status), &describe(&status)),
            Err(error) => reply.error(errno(error)),
        }
    }

    fn readlink(&self, _: &Request, node: INodeNo, reply: ReplyData) {
        match self.tree.link_target(NodeId(node.0)) {
            Ok(target) => reply.data(&target),
            Err(error) => reply.error(errno(error)),
        }
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        if self.needs_no_opening {
            reply.error(Errno::ENOSYS)
        } else {
            reply.opened(FileHandle(0), FopenFlags::FOPEN_KEEP_CACHE)
        }
    }

    fn opendir(&self, request: &Request, node: INodeNo, flags: OpenFlags, reply: ReplyOpen) {
        self.open(request, node, flags, false, reply);
    }

    fn flush(&self, _: &Request, _: INodeNo, _: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        reply.error(Errno::ENOSYS);
    }

    /// Whoever has mounted it may read all of it and enter each folder, as root may. Like root, they can run only
    /// what somebody can.
    fn access(&self, _: &Request, node: INodeNo, wanted: AccessFlags, reply: ReplyEmpty) {
        let can_run =
            |status: &NodeStatus| status.kind == EntryKind::Directory || status.mode & 0o111 != 0;
        match self.tree.status(NodeId(node.0)) {
            Ok(status) if wanted.contains(AccessFlags::X_OK) && !can_run(&status) => {
                reply.error(Errno::EACCES)
            }
            Ok(_) if wanted.contains(AccessFlags::W_OK) => reply.error(Errno::EROFS),
            Ok(_) => reply.ok(),
            Err(error) => reply.error(errno(error)),
        }
    }

    fn read(
        &self,
        _: &Request,
        node: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let mut reply = Some(reply);
        let read = self.tree.read(NodeId(node.0), offset, size, &mut |bytes| {
            reply.take().into_iter().for_each(|reply| reply.data(bytes))
        });
        reply.into_iter().for_each(|reply| reply.error(read.err().map_or(Errno::EIO, errno)));
    }

    fn readdirplus(
        &self,
        _: &Request,
        folder: INodeNo,
        _: FileHandle,
        position: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        let (folder, mut count) = (NodeId(folder.0), 0);
        let mut add = |name: &[u8], status: &NodeStatus, next| {
            count += 1;
            !reply.add(
                INodeNo(status.id.0),
                next,
                OsStr::from_bytes(name),
                &validity(status),
                &describe(status),
                Generation(0),
            )
        };
        // The kernel takes only the names of these two.
        let listed = self.tree.status(folder).and_then(|own| {
            [&b"."[..], b".."]
                .into_iter()
                .zip(1..)
                .skip(position.min(DOTS) as usize)
                .for_each(|(name, next)| _ = add(name, &own, next));
            self.tree.list(folder, position.saturating_sub(DOTS), &mut |name, status, next| {
                add(name, status, next + DOTS)
            })
        });
        match listed {
            Err(error) if count == 0 => reply.error(errno(error)),
            _ => reply.ok(),
        }
    }

    fn getxattr(&self, _: &Request, node: INodeNo, name: &OsStr, size: u32, reply: ReplyXattr) {
        match self.tree.attributes(NodeId(node.0)) {
            Ok(attributes) => {
                match attributes.iter().find(|attribute| *attribute.name == *name.as_bytes()) {
                    Some(attribute) => give_attribute(&attribute.value, size, reply),
                    None => reply.error(Errno::NO_XATTR),
                }
            }
            Err(error) => reply.error(errno(error)),
        }
    }

    fn listxattr(&self, request: &Request, node: INodeNo, size: u32, reply: ReplyXattr) {
        match self.tree.attributes(NodeId(node.0)) {
            Ok(attributes) => {
                let shown = attributes.iter().filter(|attribute| {
                    request.uid() == Some(0) || !attribute.name.starts_with(b"trusted.")
                });
                give_attribute(
                    &Vec::from_iter(
                        shown.flat_map(|attribute| attribute.name.iter().copied().chain([0])),
                    ),
                    size,
                    reply,
                );
            }
            Err(error) => reply.error(errno(error)),
        }
    }

    /// The kernel asks only for holes and data.
    fn lseek(
        &self,
        _: &Request,
        node: INodeNo,
        _: FileHandle,
        offset: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        match self.tree.seek(NodeId(node.0), offset.cast_unsigned(), whence == SEEK_HOLE) {
            Ok(Some(found)) => reply.offset(found.cast_signed()),
            Ok(None) => reply.error(Errno::ENXIO),
            Err(error) => reply.error(errno(error)),
        }
    }
}
