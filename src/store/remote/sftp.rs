//! A folder, or one file, on an SFTP server.

use std::borrow::Cow;
use std::io;
use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Mutex};

use openssh_sftp_protocol::file_attrs::{FileAttrs, FileType, Permissions};
use openssh_sftp_protocol::open_options::{CreateFlags, OpenOptions};
use openssh_sftp_protocol::request::{OpenFileRequest, RequestInner};
use openssh_sftp_protocol::response::ResponseInner;
use openssh_sftp_protocol::{Handle, HandleOwned};

use super::proxy::ProxySettings;
use super::retry::{RequestError, RetryPolicy};
use super::ssh::{Login, PendingReply, Reply, SshSession, not_sftp};
use crate::common::error::if_present;
use crate::common::threads::pool::lock;
use crate::store::audience::Audience;
use crate::store::objects::{Object, Objects, PlaceContents, Staging, Writing, changed};
use crate::store::volumes::names::FileName;

/// The most data in one packet that the protocol asks every server to take.
const PACKET: usize = 32 << 10;

pub(super) struct SftpFolder {
    login: Login,
    path: String,
    retry: RetryPolicy,
    session: AssertUnwindSafe<Mutex<Option<Arc<SshSession>>>>,
    /// The most that a new file's mode may be. The server's umask takes away from it.
    file_mode: AtomicU32,
    /// Whether all users of the server could read the archive at the last look.
    is_public: AtomicBool,
}

/// A file or folder that is open on the server, until this is dropped.
struct RemoteFile<'a> {
    session: &'a SshSession,
    handle: HandleOwned,
    is_open: bool,
}

impl SftpFolder {
    /// `address` is `[user@]host[:port]/path`. A path that starts with `/~/` is in the user's home.
    pub(super) fn new(address: &str, retry: RetryPolicy) -> Result<Self, String> {
        const FORM: &str = "expected sftp://[user@]host[:port]/path";
        let (authority, path) = address.trim_end_matches('/').split_once('/').ok_or(FORM)?;
        let (user, place) = authority
            .rsplit_once('@')
            .map_or((None, authority), |(user, place)| (Some(user), place));
        let (host, port) = match place.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')) {
            Some((host, port)) => (host, Some(port.parse().map_err(|_| FORM)?)),
            None => (place, None),
        };
        let host = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host);
        if user.is_some_and(|user| user.contains(':')) {
            return Err(
                "a password cannot be part of the URL; ssh asks for it, or uses your key".into()
            );
        }
        // ssh's settings may pass either name on to a shell, as in a ProxyCommand.
        let is_plain = |name: &str| {
            !name.is_empty()
                && !name.starts_with('-')
                && name.chars().all(|each| each.is_alphanumeric() || "._-:@+".contains(each))
        };
        if !is_plain(host) || !user.is_none_or(is_plain) {
            return Err(format!("that is not the name of a host or a user; {FORM}"));
        }
        ProxySettings::from_environment().allow_ssh(host, port.unwrap_or(22))?;
        let path = path.strip_prefix("~/").map_or_else(|| format!("/{path}"), Into::into);
        let login = Login { user: user.map(Into::into), host: host.into(), port };
        Ok(Self {
            login,
            path,
            retry,
            session: AssertUnwindSafe(Mutex::default()),
            file_mode: 0o666.into(),
            is_public: false.into(),
        })
    }

    fn path_of(&self, name: &str) -> Cow<'static, Path> {
        let path =
            if name.is_empty() { self.path.clone() } else { format!("{}/{name}", self.path) };
        PathBuf::from(path).into()
    }

    /// A first login that fails is not tried again, since that could lock the account.
    fn with_session<T>(
        &self,
        mut action: impl FnMut(&SshSession) -> Result<T, RequestError>,
    ) -> io::Result<T> {
        self.retry.run(|| {
            let mut held = lock(&self.session);
            let session = match (held.clone().filter(|session| session.is_open()), held.is_some()) {
                (Some(session), _) => session,
                (None, has_worked) => match SshSession::open(&self.login, self.retry.timeout) {
                    Ok(session) => held.insert(Arc::new(session)).clone(),
                    Err(error) if has_worked => return Err(RequestError::Transient(error, None)),
                    Err(error) => return Err(RequestError::Permanent(error)),
                },
            };
            drop(held);
            action(&session)
        })
    }

    fn change(&self, request: impl Fn() -> RequestInner<'static>) -> io::Result<()> {
        self.with_session(|session| session.send(request()).confirm())
    }

    fn status(&self) -> io::Result<Option<FileAttrs>> {
        let request = || RequestInner::Stat(self.path_of(""));
        if_present(self.with_session(|session| session.send(request()).attributes()))
    }

    /// Limits the mode of new files to that of `volume`. The group's permissions are copied only if new
    /// files inherit that group from `folder`, or if all users have them anyway.
    fn take_as_model(&self, volume: &FileAttrs, folder: &FileAttrs) {
        let group = |found: &FileAttrs| found.get_id().map(|(_, gid)| gid);
        let keeps_group = mode_of(folder) & 0o2000 != 0 && group(folder) == group(volume);
        let mode = mode_of(volume);
        let rights = if keeps_group { mode } else { mode & (0o007 | mode << 3 & 0o070) };
        self.file_mode.fetch_and(0o600 | rights, Relaxed);
    }
}

/// A file whose mode the server does not report counts as private.
fn mode_of(found: &FileAttrs) -> u32 {
    found.get_permissions().map_or(0o600, |permissions| permissions.bits())
}

fn with_mode(mode: u32) -> FileAttrs {
    let mut attrs = FileAttrs::new();
    attrs.set_permissions(Permissions::from_bits_truncate(mode));
    attrs
}

fn object(name: &str, found: &FileAttrs) -> io::Result<Object> {
    let size = found.get_size().ok_or_else(not_sftp)?;
    let modified = found.get_time().map_or(0, |(_, modified)| modified.into_raw());
    Ok(Object { name: name.into(), size, version: format!("{size} {modified}") })
}

impl<'a> RemoteFile<'a> {
    fn open(session: &'a SshSession, request: RequestInner) -> Result<Self, RequestError> {
        match session.send(request).wait()? {
            Reply::Other(ResponseInner::Handle(handle)) => {
                Ok(Self { session, handle, is_open: true })
            }
            _ => Err(RequestError::Permanent(not_sftp())),
        }
    }

    fn open_to_read(session: &'a SshSession, path: Cow<Path>) -> Result<Self, RequestError> {
        Self::open(session, RequestInner::Open(OpenFileRequest::open(path)))
    }

    fn handle(&self) -> Cow<'_, Handle> {
        Cow::Borrowed(&self.handle)
    }

    /// A server may send less than it is asked for, so the rest is asked for again.
    fn read(&self, buffer: &mut [u8], offset: u64) -> Result<(), RequestError> {
        let mut wanted = Vec::from_iter((offset..).step_by(PACKET).zip(buffer.chunks_mut(PACKET)));
        while !wanted.is_empty() {
            let ask = |(offset, part): &(u64, &mut [u8])| {
                self.session.send(RequestInner::Read {
                    handle: self.handle(),
                    offset: *offset,
                    len: part.len() as u32,
                })
            };
            let replies = Vec::from_iter(wanted.iter().map(ask));
            for ((offset, part), reply) in std::mem::take(&mut wanted).into_iter().zip(replies) {
                let data = match reply.wait()? {
                    Reply::Data(data) if (1..=part.len()).contains(&data.len()) => data,
                    Reply::End => return Err(RequestError::Permanent(changed())),
                    _ => return Err(RequestError::Permanent(not_sftp())),
                };
                let (filled, rest) = part.split_at_mut(data.len());
                filled.copy_from_slice(&data);
                wanted.extend((!rest.is_empty()).then_some((offset + data.len() as u64, rest)));
            }
        }
        Ok(())
    }

    /// Some write errors are only reported when the file is closed.
    fn close(mut self) -> PendingReply<'a> {
        self.is_open = false;
        self.session.send(RequestInner::Close(self.handle()))
    }
}

impl Drop for RemoteFile<'_> {
    fn drop(&mut self) {
        if self.is_open {
            self.session.send(RequestInner::Close(self.handle()));
        }
    }
}

impl Objects for SftpFolder {
    fn contents(&self) -> io::Result<PlaceContents> {
        let Some(found) = self.status()? else { return Ok(PlaceContents::Folder(Vec::new())) };
        if found.get_filetype() != Some(FileType::Directory) {
            self.is_public.store(mode_of(&found) & 0o044 == 0o044, Relaxed);
            return object("", &found).map(PlaceContents::File);
        }
        self.is_public.store(mode_of(&found) & 0o011 == 0o011, Relaxed);
        self.with_session(|session| {
            let (folder, mut objects) =
                (RemoteFile::open(session, RequestInner::Opendir(self.path_of("")))?, Vec::new());
            loop {
                let children = match session.send(RequestInner::Readdir(folder.handle())).wait()? {
                    Reply::Other(ResponseInner::Name(children)) => children,
                    Reply::End => return Ok(PlaceContents::Folder(objects)),
                    _ => return Err(RequestError::Permanent(not_sftp())),
                };
                for child in children {
                    let name = child.filename.to_string_lossy();
                    if FileName::parse(&name).is_some_and(FileName::is_volume) {
                        self.take_as_model(&child.attrs, &found);
                    }
                    objects.push(object(&name, &child.attrs).map_err(RequestError::Permanent)?);
                }
            }
        })
    }

    fn read(&self, seen: &Object, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.with_session(|session| {
            let file = RemoteFile::open_to_read(session, self.path_of(&seen.name))?;
            let status = session.send(RequestInner::Fstat(file.handle()));
            file.read(buffer, offset)?;
            let now = object(&seen.name, &status.attributes()?).map_err(RequestError::Permanent)?;
            let is_the_same =
                now.size == seen.size && (seen.version.is_empty() || now.version == seen.version);
            if is_the_same { Ok(()) } else { Err(RequestError::Permanent(changed())) }
        })
    }

    /// Never a group, since the server's group ids mean nothing on this machine.
    fn audience(&self) -> Audience {
        let is_public =
            self.is_public.load(Relaxed) && self.file_mode.load(Relaxed) & 0o044 == 0o044;
        if is_public { Audience::Everyone } else { Audience::Owner }
    }

    fn writing(&self) -> Option<Writing<'_>> {
        Some(Writing::Staged(self))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        if_present(self.change(|| RequestInner::Remove(self.path_of(name)))).map(drop)
    }
}

impl Staging for SftpFolder {
    /// The folder is private, since the server's umask is not the user's. SFTP version 3 has no error
    /// code for an existing name, so a failure is followed by a check for the folder.
    fn make_folder(&self) -> io::Result<bool> {
        match self
            .change(|| RequestInner::Mkdir { path: self.path_of(""), attrs: with_mode(0o700) })
        {
            Ok(()) => Ok(true),
            Err(error) => self.status()?.map(|_| false).ok_or(error),
        }
    }

    fn remove_folder(&self) -> io::Result<()> {
        self.change(|| RequestInner::Rmdir(self.path_of("")))
    }

    /// Making the folder private also hides the older volumes. If the server refuses that, no harm is
    /// done, since those hold nothing private.
    fn restrict(&self, _: Audience) -> io::Result<()> {
        self.file_mode.store(0o600, Relaxed);
        if let Some(mode) = self.status()?.as_ref().map(mode_of).filter(|mode| mode & 0o077 != 0) {
            let attrs = with_mode(mode & !0o077);
            let _ = self.change(|| RequestInner::Setstat { path: self.path_of(""), attrs });
        }
        Ok(())
    }

    fn write(&self, name: &str, bytes: &[u8], offset: u64, is_last: bool) -> io::Result<()> {
        self.with_session(|session| {
            let (options, path) = (OpenOptions::new().write(true), self.path_of(name));
            let request = if offset == 0 {
                options.create(path, CreateFlags::None, with_mode(self.file_mode.load(Relaxed)))
            } else {
                options.open(path)
            };
            let file = RemoteFile::open(session, RequestInner::Open(request))?;
            let write = |(offset, data): (u64, &[u8])| {
                session.send(RequestInner::Write {
                    handle: file.handle(),
                    offset,
                    data: data.into(),
                })
            };
            let mut replies =
                Vec::from_iter((offset..).step_by(PACKET).zip(bytes.chunks(PACKET)).map(write));
            // Requests about one file are carried out in their order, so none of these need be waited for.
            replies.extend(
                (is_last && session.can_sync)
                    .then(|| session.send(RequestInner::Fsync(file.handle()))),
            );
            replies.push(file.close());
            replies.into_iter().try_for_each(PendingReply::confirm)
        })
    }

    /// Unlike OpenSSH's extension of that name, the protocol's own rename never replaces a file.
    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.change(|| RequestInner::Rename {
            oldpath: self.path_of(from),
            newpath: self.path_of(to),
        })
    }

    /// OpenSSH lets a folder be opened and synced like a file. Other servers have no way.
    fn sync_names(&self) -> io::Result<()> {
        self.with_session(|session| {
            let open = || RemoteFile::open_to_read(session, self.path_of(""));
            let folder = match session.can_sync.then(open) {
                None | Some(Err(RequestError::Permanent(_))) => return Ok(()),
                Some(folder) => folder?,
            };
            match session.send(RequestInner::Fsync(folder.handle())).confirm() {
                Err(RequestError::Permanent(error)) if error.kind() != io::ErrorKind::Other => {
                    Ok(())
                }
                synced => synced,
            }
        })
    }
}
