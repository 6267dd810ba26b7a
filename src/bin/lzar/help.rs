//! The examples that open the help, and the notes that close it.

use lzar::codec::Method;

use crate::output::format;

pub(crate) const EXAMPLES: &str = "\
Examples:
  lzar c backup.lza dir/            create an archive
  lzar a backup.lza dir/ --sync     add a snapshot of what has changed
  lzar l backup.lza                 list it
  lzar x backup.lza -C restored/    extract it
  lzar t backup.lza                 test it

An archive may also be a folder of volumes, s3://bucket/name.lza, sftp://[user@]host[:port]/path
or, for reading, an http:// or https:// URL.";

pub(crate) const EXIT_CODES: &str = "\
Exit codes:
  0  all done
  1  finished, but something was skipped, changed while read, or differs
  2  failed
  3  the archive is damaged or incomplete; what could be read was read";

pub(crate) const CREATE: &str = "\
Examples:
  lzar c backup.lza dir/
  lzar c -8 --encrypt --recovery 5 backup.lza dir/ --exclude '*.o'
  lzar c - dir | ssh host lzar x -
  lzar c shop.lza --stdin-name shop.sql --from-command 'pg_dump shop'";

pub(crate) const ADD: &str = "\
Examples:
  lzar a backup.lza dir/           store what is new or changed
  lzar a backup.lza dir/ --sync    and record what was deleted
  lzar a shared.lza dir/ --sync --series laptop --wait 1h";

pub(crate) const LIST: &str = "\
Examples:
  lzar l backup.lza
  lzar l -l backup.lza dir/photos --snapshot 2";

pub(crate) const EXTRACT: &str = "\
Examples:
  lzar x backup.lza
  lzar x backup.lza -C restored/ dir/photos '*.txt' --snapshot 2
  lzar x backup.lza --at 2026-03-01 --overwrite --delete --dry-run";

pub(crate) const TEST: &str = "\
Examples:
  lzar t backup.lza
  lzar t              every *.lza in this folder";

pub(crate) const CAT: &str = "Examples:\n  lzar cat shop.lza shop.sql | psql shop";

pub(crate) const INFO: &str = "Examples:\n  lzar info backup.lza";

pub(crate) const DIFF: &str = "\
Examples:
  lzar diff backup.lza                what has changed on disk since the newest snapshot
  lzar diff backup.lza --against 1    what has changed from snapshot 1 to the newest";

pub(crate) const LOG: &str = "\
Examples:
  lzar log backup.lza dir/notes.txt    each version of that file
  lzar log backup.lza '*.odt'          also of files that have been deleted";

pub(crate) const DELETE: &str = "\
Examples:
  lzar delete backup.lza dir/old                        from the next snapshot on
  lzar delete backup.lza dir/secrets --all-snapshots    from the past too";

pub(crate) const PRUNE: &str = "\
Examples:
  lzar prune backup.lza --keep-daily 7 --keep-monthly 12 --dry-run
  lzar prune backup.lza --drop 41 --max-unused 0

What any rule keeps stays, under its number. All other snapshots are dropped.
Each series is counted alone. Some dropped data may stay as waste; see --max-unused.";

pub(crate) const PASSWD: &str = "\
Examples:
  lzar passwd backup.lza
  lzar passwd backup.lza --password-file old.txt --new-password-file new.txt";

pub(crate) const KEY: &str = "\
Examples:
  lzar key add backup.lza --name bob --new-password-file bob.txt
  lzar key add backup.lza --name safe --recipient \"$(age-keygen -y identity.txt)\"
  lzar key list backup.lza --identity identity.txt
  lzar key remove backup.lza --name bob";

pub(crate) const UPGRADE: &str = "\
Examples:
  lzar upgrade backup.lza

Any command that changes an archive of format 1 does this first. It needs room for a second copy.";

pub(crate) const REPAIR: &str = "Examples:\n  lzar repair backup.lza -o mended.lza";

pub(crate) const COPY: &str = "\
Examples:
  lzar copy backup.lza s3://bucket/backup.lza
  lzar copy backup.lza sftp://ann@host/srv/backup.lza --prune    and drop what was dropped here
  lzar copy https://host/backup.lza here.lza

Without --prune, the copy keeps all its snapshots until you run `lzar prune` on it.";

pub(crate) const IMPORT: &str = "\
Examples:
  lzar import new.lza old.tar.gz
  lzar import history.lza 2019.zip --add --time 2019-12-31";
#[cfg(feature = "mount")]
pub(crate) const MOUNT: &str = "\
Examples:
  lzar mount backup.lza /mnt/backup
  lzar mount s3://bucket/backup.lza ~/restore";

pub(crate) const EXPORT: &str = "\
Examples:
  lzar export backup.lza backup.tar
  lzar export backup.lza photos.zip dir/photos --snapshot 2";

pub(crate) fn levels() -> String {
    let memory = |level| {
        format::size(
            Method::from_level(level).map_or(0, |method| lzar::memory_per_thread(&method) as u64),
        )
    };
    format!(
        "Levels:
  0    stores
  1-8  lzsplit: higher ones are smaller as a rule, and slower to create. All extract fast.
       Level 8 takes up to {} of memory a thread to create.
  9    lzmix: the smallest. It extracts as slowly as it compresses, at 1 to 3 MB/s a thread, and
       takes up to {} a thread both ways. Level 8 is the better choice if you will restore,
       test or add to the archive more than rarely, or may need a file in a hurry.",
        memory(8),
        memory(9)
    )
}
