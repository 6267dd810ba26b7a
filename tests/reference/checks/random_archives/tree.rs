//! The seeded changes to the tree that a history backs up.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use filetime::FileTime;

use super::history::History;
use crate::checks::listing::{Entries, digest, escape};
use crate::checks::samples;

impl History {
    pub fn plant(&mut self) {
        self.sandbox.write("tree/first", samples::mixture(&mut self.random, 1 << self.scale));
        self.change_tree(12);
    }

    /// Overwrites a part of a file, so that a part of its block falls out of use.
    pub fn edit_file(&mut self) {
        let name = self.pick(fs::Metadata::is_file);
        let offset = self.random.below(self.sandbox.size(&name) as usize + 1);
        let length = self.random.below(1 << self.scale.saturating_sub(2));
        let file = File::options().write(true).open(self.sandbox.path(name)).unwrap();
        file.write_all_at(&self.random.bytes(length), offset as u64).unwrap();
    }

    pub fn pick(&mut self, is_wanted: fn(&fs::Metadata) -> bool) -> PathBuf {
        let names = self.sandbox.tree("tree").into_keys().map(|name| Path::new("tree").join(name));
        let mut names: Vec<_> = names
            .filter(|name| is_wanted(&self.sandbox.path(name).symlink_metadata().unwrap()))
            .collect();
        names.swap_remove(self.random.below(names.len()))
    }

    pub fn change_tree(&mut self, changes: usize) {
        const PARTS: [&[u8]; 8] =
            [b"a", b"ab", b"a.b", b"a b", b"-c", b"[d]*", "é".as_bytes(), b"\xff\n"];
        for _ in 0..changes {
            let parts: Vec<&[u8]> = (0..1 + self.random.below(3))
                .map(|_| PARTS[self.random.below(PARTS.len())])
                .collect();
            let path = self.sandbox.path("tree").join(OsStr::from_bytes(&parts.join(&b'/')));
            for above in path
                .ancestors()
                .filter(|above| above.symlink_metadata().is_ok_and(|status| !status.is_dir()))
            {
                fs::remove_file(above).unwrap();
            }
            if path.is_dir() {
                fs::remove_dir_all(&path).unwrap();
            }
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            self.make(&path);
        }
    }

    fn make(&mut self, path: &Path) {
        let other = self.pick(fs::Metadata::is_file);
        let (other, random) = (self.sandbox.path(other), &mut self.random);
        let scale = random.below(self.scale + 1);
        let length = random.below(1 << scale);
        let data = samples::mixture(random, length);
        match random.below(10) {
            0 => return,
            1 => return symlink(OsStr::from_bytes(b"../no\xfewhere"), path).unwrap(),
            2 => return fs::hard_link(other, path).unwrap(),
            3 => fs::create_dir(path).unwrap(),
            4 => fs::write(path, fs::read(other).unwrap()).unwrap(),
            5 => fs::write(path, [data, fs::read(other).unwrap()].concat()).unwrap(),
            6 => File::create(path).unwrap().write_all_at(&data, 1 << 17).unwrap(),
            _ => fs::write(path, data).unwrap(),
        }
        fs::set_permissions(path, fs::Permissions::from_mode(0o700 | random.below(0o10000) as u32))
            .unwrap();
        let time = FileTime::from_unix_time(
            random.below(1 << 32) as i64 - (1 << 31),
            random.below(1_000_000_000) as u32,
        );
        filetime::set_file_mtime(path, time).unwrap();
    }

    pub fn assert_is_on_disk(&self, newest: &Entries) {
        let on_disk = self.sandbox.tree("tree");
        assert_eq!(newest.len(), on_disk.len() + 1);
        for (name, node) in on_disk {
            let name = Path::new("tree").join(name);
            let fields = &newest[&escape(name.as_os_str().as_bytes())];
            assert_eq!(fields["mode"], format!("{:04o}", node.mode & 0o7777), "{name:?}");
            assert_eq!(
                fields["time"],
                format!("{}+{}", node.modified.0, node.modified.1),
                "{name:?}"
            );
            let is_file = self.sandbox.path(&name).symlink_metadata().unwrap().is_file();
            assert_eq!(
                fields.get("blake3"),
                is_file.then(|| digest(&self.sandbox.read(&name))).as_ref(),
                "{name:?}"
            );
        }
    }
}
