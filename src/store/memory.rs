//! A server in memory, for tests. Its clients can fail at any request, and take turns request by request.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex};

use super::audience::Audience;
use super::objects::{Object, Objects, PlaceContents, Staging, Uploading, Writing, changed};
use crate::common::threads::pool::lock;

pub(crate) type Files = BTreeMap<String, Arc<[u8]>>;

/// It neither creates files exclusively nor refuses a rename onto one.
#[derive(Clone, Default)]
pub(crate) struct Folder {
    pub(crate) files: Files,
    /// Whether files are written under a temporary name, and their names need a sync.
    pub(crate) is_staged: bool,
    /// The files as of the last sync.
    synced: Files,
}

impl Folder {
    pub(crate) fn new(files: Files, is_staged: bool) -> Self {
        Self { synced: files.clone(), files, is_staged }
    }

    /// Takes back each change since the last sync that `is_lost` picks.
    pub(crate) fn lose_power(&mut self, mut is_lost: impl FnMut() -> bool) {
        let names = BTreeSet::from_iter(self.files.keys().chain(self.synced.keys()).cloned());
        for name in names.into_iter().filter(|_| self.is_staged) {
            match self.synced.get(&name) {
                old if old == self.files.get(&name) || !is_lost() => {}
                Some(old) => drop(self.files.insert(name, old.clone())),
                None => drop(self.files.remove(&name)),
            }
        }
        self.synced = self.files.clone();
    }
}

/// The folders, by their URLs.
pub(crate) type Server = Arc<Mutex<BTreeMap<PathBuf, Folder>>>;

/// What goes wrong for a client. Reads of files are numbered apart from all other requests.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Fault {
    #[default]
    None,
    /// The request with this number and all later ones have no effect.
    Kill(usize),
    Refusal(usize),
    /// It is carried out, but its answer is an error.
    LostAnswer(usize),
    FailedRead(usize),
}

/// Lets two clients make their requests in a given order.
#[derive(Default)]
pub(crate) struct Turns {
    /// For how many requests each turn lasts. Client 0 has those at the even places. After the last, neither waits.
    lengths: Mutex<(Vec<usize>, [bool; 2])>,
    change: Condvar,
}

impl Turns {
    pub(crate) fn new(lengths: Vec<usize>) -> Self {
        Self { lengths: Mutex::new((lengths, [false; 2])), change: Condvar::new() }
    }

    /// Once the given turns are over, client 0 runs to its end.
    fn take<T>(&self, client: usize, counts: bool, request: impl FnOnce() -> T) -> T {
        let current = |lengths: &[usize]| lengths.iter().position(|left| *left > 0);
        let must_wait = |(lengths, are_done): &mut (Vec<usize>, [bool; 2])| {
            !are_done[1 - client] && current(lengths).unwrap_or(0) % 2 != client
        };
        let mut state = self.change.wait_while(lock(&self.lengths), must_wait).unwrap();
        let result = request();
        if let Some(turn) = current(&state.0).filter(|_| counts) {
            state.0[turn] -= 1;
            self.change.notify_all();
        }
        result
    }

    fn leave(&self, client: usize) {
        lock(&self.lengths).1[client] = true;
        self.change.notify_all();
    }
}

#[derive(Default)]
pub(crate) struct Client {
    pub(crate) server: Server,
    pub(crate) fault: Fault,
    pub(crate) is_add_only: bool,
    pub(crate) turns: Option<(Arc<Turns>, usize)>,
    /// How many other requests and reads it has made, and whether the fault has struck.
    pub(crate) made: Mutex<([usize; 2], bool)>,
}

thread_local! {
    static CLIENT: RefCell<Option<Arc<Client>>> = const { RefCell::new(None) };
}

impl Client {
    /// Has this thread reach the server's folders as this client. Also says whether the fault has struck.
    pub(crate) fn run<T>(self, action: impl FnOnce() -> T) -> (T, bool) {
        /// The other client must not wait for one that has panicked.
        struct Leaving(Arc<Client>);
        impl Drop for Leaving {
            fn drop(&mut self) {
                self.0.turns.iter().for_each(|(turns, own)| turns.leave(*own));
                CLIENT.take();
            }
        }
        let client = Leaving(self.into());
        CLIENT.set(Some(client.0.clone()));
        (action(), lock(&client.0.made).1)
    }
}

pub(super) fn connect(path: &Path) -> Option<Arc<dyn Objects>> {
    let client = CLIENT.with_borrow(Clone::clone)?;
    let is_staged = lock(&client.server).get(path)?.is_staged;
    Some(Arc::new(Connection { client, path: path.into(), is_staged }))
}

struct Connection {
    client: Arc<Client>,
    path: PathBuf,
    is_staged: bool,
}

impl Connection {
    fn request<T>(
        &self,
        is_read: bool,
        action: impl FnOnce(&mut Folder) -> io::Result<T>,
    ) -> io::Result<T> {
        let Client { server, fault, turns, made, .. } = &*self.client;
        let serve = || {
            let (counts, has_struck) = &mut *lock(made);
            let number = counts[usize::from(is_read)];
            counts[usize::from(is_read)] += 1;
            let fails = match *fault {
                Fault::None => false,
                Fault::Kill(at) => *has_struck || (!is_read && number == at),
                Fault::Refusal(at) | Fault::LostAnswer(at) => !is_read && number == at,
                Fault::FailedRead(at) => is_read && number == at,
            };
            *has_struck |= fails;
            let has_effect = !fails || matches!(fault, Fault::LostAnswer(_));
            let result = has_effect.then(|| action(lock(server).get_mut(&self.path).unwrap()));
            result.filter(|_| !fails).unwrap_or(Err(ErrorKind::ConnectionReset.into()))
        };
        match turns {
            Some((turns, own)) => turns.take(*own, !is_read, serve),
            None => serve(),
        }
    }
}

impl Objects for Connection {
    fn contents(&self) -> io::Result<PlaceContents> {
        let object = |(name, bytes): (&String, &Arc<[u8]>)| Object::new(name, bytes.len() as u64);
        self.request(false, |folder| {
            Ok(PlaceContents::Folder(folder.files.iter().map(object).collect()))
        })
    }

    fn read(&self, object: &Object, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.request(true, |folder| {
            let bytes = folder.files.get(&object.name).ok_or(ErrorKind::NotFound)?;
            let bytes =
                Some(bytes).filter(|it| it.len() as u64 == object.size).ok_or_else(changed)?;
            buffer.copy_from_slice(&bytes[offset as usize..][..buffer.len()]);
            Ok(())
        })
    }

    fn writing(&self) -> Option<Writing<'_>> {
        Some(if self.is_staged { Writing::Staged(self) } else { Writing::AtOnce(self) })
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.request(false, |folder| match self.client.is_add_only {
            true => Err(ErrorKind::PermissionDenied.into()),
            false => {
                folder.files.remove(name);
                Ok(())
            }
        })
    }

    /// So the requests come one at a time, and in the same order each time.
    fn is_distant(&self) -> bool {
        false
    }
}

impl Uploading for Connection {
    fn upload(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        self.request(false, |folder| {
            let old = folder.files.insert(name.into(), bytes.into());
            assert!(
                name.ends_with(".part") || old.is_none_or(|old| *old == *bytes),
                "{name} is overwritten"
            );
            Ok(())
        })
    }
}

impl Staging for Connection {
    fn make_folder(&self) -> io::Result<bool> {
        Ok(false)
    }

    fn remove_folder(&self) -> io::Result<()> {
        Ok(())
    }

    fn restrict(&self, _: Audience) -> io::Result<()> {
        Ok(())
    }

    fn write(&self, name: &str, bytes: &[u8], offset: u64, _: bool) -> io::Result<()> {
        assert_eq!(offset, 0, "the volumes of these tests are written in one piece");
        self.upload(name, bytes)
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.request(false, |folder| {
            let bytes = folder.files.remove(from).ok_or(ErrorKind::NotFound)?;
            assert!(folder.files.insert(to.into(), bytes).is_none(), "{to} is overwritten");
            Ok(())
        })
    }

    fn sync_names(&self) -> io::Result<()> {
        self.request(false, |folder| {
            folder.synced = folder.files.clone();
            Ok(())
        })
    }
}
