//! The commands.

use clap::{Parser, Subcommand};

use crate::commands::{
    backup, bench, cat, copy, delete, diff, export, extract, import, info, key, list, log, passwd,
    prune, repair, test, upgrade,
};
use crate::help;
use crate::input::flags::Global;

/// Fast, small backups with snapshots, deduplication, encryption and self-repair
#[derive(Parser)]
#[command(name = "lzar", version, before_help = help::EXAMPLES, after_help = help::EXIT_CODES, max_term_width = 100)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
    #[command(flatten)]
    pub(crate) global: Global,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Write a new archive
    #[command(visible_alias = "c", before_help = help::CREATE, after_help = help::levels())]
    Create(backup::Create),
    /// Append a snapshot with what is new or changed
    #[command(visible_alias = "a", before_help = help::ADD, after_help = help::levels())]
    Add(backup::Add),
    /// List the entries
    #[command(visible_alias = "l", alias = "ls", before_help = help::LIST)]
    List(list::List),
    /// Restore entries
    #[command(visible_alias = "x", before_help = help::EXTRACT)]
    Extract(extract::Extract),
    /// Check every byte, or only what one snapshot needs
    #[command(visible_alias = "t", before_help = help::TEST)]
    Test(test::Test),
    /// Write the content of files to standard output
    #[command(before_help = help::CAT)]
    Cat(cat::Cat),
    /// Show the snapshots and where the space goes
    #[command(before_help = help::INFO)]
    Info(info::Info),
    /// Compare a snapshot with the disk or with another snapshot
    #[command(before_help = help::DIFF)]
    Diff(diff::Diff),
    /// Show each version that some paths have had
    #[command(before_help = help::LOG)]
    Log(log::Log),
    /// Append a snapshot without some paths, or erase them from all snapshots
    #[command(before_help = help::DELETE)]
    Delete(delete::Delete),
    /// Drop the snapshots that no rule keeps, and free their space
    #[command(before_help = help::PRUNE)]
    Prune(prune::Prune),
    /// Rewrite the archive under a new password and a fresh key
    #[command(before_help = help::PASSWD)]
    Passwd(passwd::Passwd),
    /// Add, list or remove the passwords and public keys that open an archive
    #[command(subcommand, before_help = help::KEY)]
    Key(key::Key),
    /// Rewrite an archive of format 1 in format 2
    #[command(before_help = help::UPGRADE)]
    Upgrade(upgrade::Upgrade),
    /// Write a mended copy of a damaged archive
    #[command(before_help = help::REPAIR)]
    Repair(repair::Repair),
    /// Bring a second copy up to date, sending only what it lacks
    #[command(before_help = help::COPY)]
    Copy(copy::Copy),
    /// Show the snapshots as read-only folders, until DIR is unmounted or Ctrl-C
    #[cfg(feature = "mount")]
    #[command(before_help = help::MOUNT)]
    Mount(crate::commands::mount::Mount),
    /// Write an archive or a snapshot from a tar, zip or 7z file
    #[command(before_help = help::IMPORT, after_help = help::levels())]
    Import(import::Import),
    /// Write a snapshot as a tar or zip file
    #[command(before_help = help::EXPORT)]
    Export(export::Export),
    /// Compare the codecs and levels on your own data
    Bench(bench::Bench),
    /// List the codecs with their ids and options
    Codecs,
    /// Print the completions for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the manual page
    Man,
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn the_flags_are_consistent() {
        Arguments::command().debug_assert();
    }
}
