//! A folder on this machine, as a place for volumes.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};

use super::access::{self, PRIVATE};
use super::temporary::folder_of;
use crate::common::error::if_present;
use crate::common::threads::pool;
use crate::platform::file;
use crate::platform::status::{EntryKind, Status};
use crate::store::audience::Audience;
use crate::store::calls;
use crate::store::objects::{Object, Objects, PlaceContents, Staging, Writing, changed};
use crate::store::volumes::names::FileName;

pub(in crate::store) struct LocalFolder {
    path: PathBuf,
    /// The existing volume with the narrowest permissions. New files copy its owner and permissions. It
    /// is not kept open, since Windows and NFS could then not remove it.
    model: Mutex<Option<PathBuf>>,
    /// A further limit on who may read new files.
    audience: Mutex<Audience>,
    usual_mode: OnceLock<Option<u16>>,
}

impl LocalFolder {
    pub(in crate::store) fn new(path: &Path) -> Self {
        let volumes = volumes_in(path);
        let least_open = least_open(&volumes);
        let model =
            least_open.map(|(path, _)| path.clone()).filter(|path| File::open(path).is_ok());
        let is_like_the_model = |status: &Status| {
            let is_alike = |(_, it): &(_, Status)| (it.mode, it.gid) == (status.mode, status.gid);
            model.is_some() && least_open.is_some_and(is_alike)
        };
        let others = volumes.iter().filter(|(_, status)| !is_like_the_model(status));
        let audience = others
            .map(|(_, status)| Audience::of(status.mode, status.gid))
            .fold(Audience::Everyone, Audience::and);
        Self {
            path: path.into(),
            model: model.into(),
            audience: audience.into(),
            usual_mode: OnceLock::new(),
        }
    }

    /// Gives a completely written file its final permissions.
    fn widen_permissions(&self, new: &File, path: &Path) -> io::Result<()> {
        let audience = *pool::lock(&self.audience);
        let usual = || *self.usual_mode.get_or_init(|| access::usual_mode(path));
        match &self.open_model() {
            Some(model) => access::inherit(new, model, audience),
            None => access::widen_permissions(new, usual(), audience),
        }
    }

    /// Picks another volume if the model has been removed after a rewrite.
    fn open_model(&self) -> Option<File> {
        let mut model = pool::lock(&self.model);
        File::open(model.as_ref()?).ok().or_else(|| {
            *model = least_open(&volumes_in(&self.path)).map(|(path, _)| path.clone());
            File::open(model.as_ref()?).ok()
        })
    }
}

/// The regular files in `folder` that have one of lzar's names.
fn files_in(folder: &Path) -> impl Iterator<Item = (FileName, PathBuf, Status)> {
    fs::read_dir(folder).into_iter().flatten().flatten().filter_map(|child| {
        let name = FileName::parse(child.file_name().to_str()?)?;
        let status = Status::of_path(&child.path()).ok().filter(|it| it.is(EntryKind::File))?;
        Some((name, child.path(), status))
    })
}

fn volumes_in(folder: &Path) -> Vec<(PathBuf, Status)> {
    let volumes = files_in(folder).filter(|(name, ..)| name.is_volume());
    volumes.map(|(_, path, status)| (path, status)).collect()
}

fn least_open(volumes: &[(PathBuf, Status)]) -> Option<&(PathBuf, Status)> {
    volumes.iter().min_by_key(|(path, status)| (status.mode & 0o044, status.mode & 0o077, path))
}

impl Objects for LocalFolder {
    fn contents(&self) -> io::Result<PlaceContents> {
        if let Some(found) = if_present(fs::metadata(&self.path))?.filter(fs::Metadata::is_file) {
            return Ok(PlaceContents::File(Object::new("", found.len())));
        }
        let mut objects = Vec::new();
        for child in if_present(fs::read_dir(&self.path))?.into_iter().flatten() {
            let child = child?;
            if let Some(found) = if_present(fs::metadata(child.path()))? {
                objects.push(Object::new(child.file_name().to_string_lossy(), found.len()));
            }
        }
        Ok(PlaceContents::Folder(objects))
    }

    fn read(&self, object: &Object, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let file = File::open(self.path.join(&object.name))?;
        if file.metadata()?.len() != object.size {
            return Err(changed());
        }
        calls::read_at(&file, buffer, offset)
    }

    fn audience(&self) -> Audience {
        let folder =
            file::open_folder(&self.path).map_or(Audience::Owner, |it| Audience::of_file(&it));
        self.open_model()
            .iter()
            .map(Audience::of_file)
            .fold(folder.and(*pool::lock(&self.audience)), Audience::and)
    }

    fn writing(&self) -> Option<Writing<'_>> {
        Some(Writing::Staged(self))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        if_present(file::remove(&self.path.join(name))).map(drop)
    }

    fn why_removed_bytes_stay(&self) -> Option<&'static str> {
        let is_linked = |(path, status): &(PathBuf, Status)| status.links > 1 || path.is_symlink();
        let why = "a volume has another name, since it is a hard link or a symlink";
        volumes_in(&self.path).iter().any(is_linked).then_some(why)
    }

    fn local(&self) -> Option<&Path> {
        Some(&self.path)
    }
}

impl Staging for LocalFolder {
    fn make_folder(&self) -> io::Result<bool> {
        match fs::create_dir(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
            made => made.and_then(|()| calls::sync_folder(folder_of(&self.path))).map(|()| true),
        }
    }

    fn remove_folder(&self) -> io::Result<()> {
        fs::remove_dir(&self.path)
    }

    /// The files that are there are narrowed too, so that the archive has one set of readers.
    fn restrict(&self, audience: Audience) -> io::Result<()> {
        for (name, path, status) in files_in(&self.path) {
            // A symlink may lead to anything.
            if name.subject().is_none() && status.mode & 0o077 != 0 && !path.is_symlink() {
                if_present(File::open(path))?.map_or(Ok(()), |file| audience.narrow(&file))?;
            }
        }
        // Failure is ignored: the folder reveals only sizes, and may be another user's mount point.
        let _ = file::open_folder(&self.path).and_then(|folder| audience.narrow(&folder));
        let mut own = pool::lock(&self.audience);
        *own = own.and(audience);
        Ok(())
    }

    fn write(&self, name: &str, bytes: &[u8], offset: u64, is_last: bool) -> io::Result<()> {
        let path = self.path.join(name);
        let file = match offset {
            0 => file::create_new(&path, PRIVATE)?,
            _ => OpenOptions::new().write(true).open(&path)?,
        };
        if let Some(model) = (offset == 0).then(|| self.open_model()).flatten() {
            file::pass_on_access_list(&model, &file)?;
        }
        calls::write_at(&file, bytes, offset)?;
        if is_last {
            self.widen_permissions(&file, &path)?;
            calls::sync_all(&file)?;
        }
        calls::confirm(&file)
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        calls::rename(&self.path.join(from), &self.path.join(to), false)
    }

    fn sync_names(&self) -> io::Result<()> {
        calls::sync_folder(&self.path)
    }
}
