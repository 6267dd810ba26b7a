//! The files that a write has created, which are removed if it does not finish.

use std::io;
use std::sync::{Arc, Mutex};

use super::file_ops;
use super::names::FileName;
use crate::common::threads::pool::lock;
use crate::store::objects::{Objects, Writing};

/// Clones share their state.
#[derive(Clone)]
pub(super) struct CreatedFiles {
    objects: Arc<dyn Objects>,
    has_made_the_folder: bool,
    /// None once the files have been removed. A signal can cause that while the write is still running.
    names: Arc<Mutex<Option<Vec<FileName>>>>,
}

impl CreatedFiles {
    pub(super) fn new(objects: &Arc<dyn Objects>, has_made_the_folder: bool) -> Self {
        Self {
            objects: objects.clone(),
            has_made_the_folder,
            names: Arc::new(Mutex::new(Some(Vec::new()))),
        }
    }

    pub(super) fn add(&self, name: FileName) -> io::Result<()> {
        lock(&self.names)
            .as_mut()
            .map(|names| names.push(name))
            .ok_or(io::ErrorKind::Interrupted.into())
    }

    /// Empties the list and returns it, because the files may be about to become part of the archive.
    pub(super) fn keep_all(&self) -> io::Result<Vec<FileName>> {
        lock(&self.names).as_mut().map(std::mem::take).ok_or(io::ErrorKind::Interrupted.into())
    }

    /// What cannot be removed now is cleared away by the next writer.
    pub(super) fn clear(&self) {
        let names = lock(&self.names).take().unwrap_or_default();
        if !names.is_empty()
            && file_ops::remove_all(&*self.objects, names).is_ok()
            && let Some(Writing::Staged(place)) =
                self.objects.writing().filter(|_| self.has_made_the_folder)
        {
            let _ = place.remove_folder();
        }
    }
}
