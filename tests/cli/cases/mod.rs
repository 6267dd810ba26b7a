//! Situations in which other archivers have lost data or misled their users, run with the real
//! binary on real file systems.
//!
//! The ignored tests need root, mounts, gigabytes of disk or tools beyond coreutils and bash.
#![cfg(target_os = "linux")]

mod forge;
mod quirky;
mod spares;
mod system;
pub mod trees;

mod cautions;
mod changing_inputs;
mod choosing;
mod crashes;
mod damage;
mod damaged_writing;
mod dry_runs;
mod emptiness;
mod exclusions;
mod failing_writes;
mod file_systems;
mod gitignore;
mod hostile;
mod limits;
mod many_threads;
mod messages;
mod metadata;
mod names;
mod passwords;
mod permissions;
mod privacy;
mod random_dry_runs;
mod restoring;
mod shortage;
mod sizes;
mod targets;
mod untrue_status;
mod verdicts;
mod whole_trees;
mod writing;
