//! The snapshots that a mount shows. Each is loaded when it is first entered, and let go when others need the memory.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, OnceLock};

use super::nodes::Nodes;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::Result;
use crate::common::metadata::{Metadata, Owner};
use crate::common::monitor::Reporter;
use crate::common::threads::pool::lock;
use crate::format::commit::SnapshotNumber;
use crate::platform::accounts;

/// The loaded snapshots may have so many entries and extents together, which take about 150 MiB.
const LOADED_ENTRIES: usize = 600_000;
/// So many stay loaded whatever their size, so that two can be compared.
const ALWAYS_LOADED: usize = 2;

/// One of the folders that show a snapshot.
pub(super) struct View {
    pub(super) snapshot: Arc<StoredSnapshot>,
    /// That of its top folder, once it has been loaded.
    pub(super) top: OnceLock<(Metadata, u32)>,
}

/// Whoever locks it first loads it, and the others wait for that.
type Loading = Arc<Mutex<Option<Arc<Nodes>>>>;

pub(super) struct Views {
    pub(super) latest: View,
    all: OnceLock<Vec<View>>,
    /// The most recently used first.
    loaded: Mutex<VecDeque<(SnapshotNumber, Loading)>>,
}

impl View {
    fn new(snapshot: Arc<StoredSnapshot>) -> Self {
        Self { snapshot, top: OnceLock::new() }
    }

    /// For a folder that has no entry.
    pub(super) fn made_up(&self) -> Metadata {
        let (uid, gid) = accounts::current_ids();
        let owner = Arc::new(Owner { uid, gid, ..Owner::default() });
        Metadata {
            mode: 0o755,
            owner,
            modified: self.snapshot.time().unwrap_or_default(),
            ..Metadata::default()
        }
    }
}

impl Views {
    pub(super) fn new(latest: Arc<StoredSnapshot>) -> Self {
        Self { latest: View::new(latest), all: OnceLock::new(), loaded: Mutex::default() }
    }

    /// Oldest first.
    pub(super) fn all(&self, reader: &Reader, reporter: &Reporter) -> Result<&[View]> {
        if let Some(all) = self.all.get() {
            return Ok(all);
        }
        let mut problems = Vec::new();
        let snapshots = reader.snapshots(&mut problems)?;
        Ok(self.all.get_or_init(|| {
            reporter.problems(&problems);
            snapshots.into_iter().map(View::new).collect()
        }))
    }

    pub(super) fn load(
        &self,
        view: &View,
        reader: &Reader,
        reporter: &Reporter,
    ) -> Result<Arc<Nodes>> {
        let (number, mut loaded) = (view.snapshot.number, lock(&self.loaded));
        let found = loaded
            .iter()
            .position(|(each, _)| *each == number)
            .and_then(|position| loaded.remove(position));
        let loading = found.map(|(_, loading)| loading).unwrap_or_default();
        loaded.push_front((number, loading.clone()));
        drop(loaded);
        let mut loading = lock(&loading);
        let nodes = match &*loading {
            Some(nodes) => nodes,
            None => {
                self.make_room();
                let tree = Tree::load(reader, Some(&view.snapshot))?;
                if view.top.get().is_none() {
                    reporter.problems(&tree.problems);
                }
                loading.insert(Arc::new(Nodes::new(tree, &view.made_up())))
            }
        };
        if let (None, Some(top)) = (view.top.get(), nodes.entry(0)) {
            view.top.get_or_init(|| (top.metadata.clone(), nodes.inode(0, &top).1));
        }
        Ok(nodes.clone())
    }

    fn make_room(&self) {
        let (mut loaded, mut sum) = (lock(&self.loaded), 0);
        let weight = |nodes: &Arc<Nodes>| nodes.weight();
        let fits = |(_, loading): &&(_, Loading)| {
            sum += loading.try_lock().ok().and_then(|it| it.as_ref().map(weight)).unwrap_or(0);
            sum <= LOADED_ENTRIES
        };
        let fitting = loaded.iter().take_while(fits).count();
        loaded.truncate(fitting.max(ALWAYS_LOADED));
    }
}
