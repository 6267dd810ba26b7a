//! A machine with a folder to back up.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use crate::simulation::dice::Dice;

pub(super) type Tree = BTreeMap<String, Vec<u8>>;

pub(super) struct Computer {
    pub(super) folder: PathBuf,
    pub(super) series: Option<String>,
    pub(super) files: Tree,
}

impl Computer {
    pub(super) fn new(folder: PathBuf, series: Option<&str>) -> Self {
        fs::create_dir(&folder).unwrap();
        Self { folder, series: series.map(Into::into), files: Tree::new() }
    }

    /// `seen` is all content that any machine has had. It often comes back, after it may have been pruned.
    pub(super) fn edit(&mut self, seen: &mut Vec<Vec<u8>>, dice: &mut Dice) {
        for _ in 0..=dice.below(3) {
            let name = format!("f{}", dice.below(4));
            if self.files.len() > 1 && dice.one_in(5) && self.files.remove(&name).is_some() {
                fs::remove_file(self.folder.join(name)).unwrap();
                continue;
            }
            let length = 20 + dice.below(1200);
            let content = match (dice.below(9), self.files.get(&name)) {
                (0..3, _) if !seen.is_empty() => dice.pick(seen),
                (3, Some(old)) => [&old[..], &dice.bytes(30)].concat(),
                // These look the same once they are blanked.
                (4..6, _) => vec![0; 200],
                _ => dice.bytes(length),
            };
            fs::write(self.folder.join(&name), &content).unwrap();
            seen.push(content.clone());
            self.files.insert(name, content);
        }
    }
}
