//! The examples that open the help, the completions and the manual page.

use std::io::{self, Write};

use clap::CommandFactory;
use clap_mangen::Man;

use super::arguments::Arguments;
use super::format;
use crate::archive::packer::Packer;
use crate::codec::Method;

pub(super) const EXAMPLES: &str = "\
Examples:
  lzar c backup.lza dir/            create an archive
  lzar a backup.lza dir/ --sync     add a snapshot of what has changed
  lzar l backup.lza                 list it
  lzar x backup.lza -C restored/    extract it
  lzar t backup.lza                 test it";

pub(super) const EXIT_CODES: &str = "\
Exit codes:
  0  all done
  1  finished, but something was skipped, changed while read, or differs
  2  failed
  3  the archive is damaged or incomplete; what could be read was read";

pub(super) const CREATE: &str = "\
Examples:
  lzar c backup.lza dir/
  lzar c -8 --encrypt --recovery 5 backup.lza dir/ --exclude '*.o'
  lzar c - dir | ssh host lzar x -
  pg_dump shop | lzar c shop.lza --stdin-name shop.sql";

pub(super) const ADD: &str = "\
Examples:
  lzar a backup.lza dir/           store what is new or changed
  lzar a backup.lza dir/ --sync    and record what was deleted";

pub(super) const LIST: &str = "\
Examples:
  lzar l backup.lza
  lzar l -l backup.lza dir/photos --snapshot 2";

pub(super) const EXTRACT: &str = "\
Examples:
  lzar x backup.lza
  lzar x backup.lza -C restored/ dir/photos '*.txt' --snapshot 2";

pub(super) const TEST: &str = "\
Examples:
  lzar t backup.lza
  lzar t              every *.lza in this folder";

pub(super) const CAT: &str = "Examples:\n  lzar cat shop.lza shop.sql | psql shop";

pub(super) const INFO: &str = "Examples:\n  lzar info backup.lza";

pub(super) const DIFF: &str = "\
Examples:
  lzar diff backup.lza                what has changed on disk since the newest snapshot
  lzar diff backup.lza --against 1    what has changed from snapshot 1 to the newest";

pub(super) const DELETE: &str =
    "Examples:\n  lzar delete backup.lza dir/secrets && lzar prune backup.lza --keep-last 1";

pub(super) const PRUNE: &str = "Examples:\n  lzar prune backup.lza --keep-last 7 --dry-run";

pub(super) const REPAIR: &str = "Examples:\n  lzar repair backup.lza -o mended.lza";

pub(super) const IMPORT: &str = "\
Examples:
  lzar import new.lza old.tar
  zstd -dc old.tar.zst | lzar import new.lza -";

pub(super) const EXPORT: &str = "\
Examples:
  lzar export backup.lza backup.tar
  lzar export backup.lza - | zstd > backup.tar.zst";

pub(super) fn levels() -> String {
    let memory = |level| {
        format::size(
            Method::from_level(level)
                .map_or(0, |method| Packer::new(&method, None).memory_per_thread(None) as u64),
        )
    };
    format!(
        "Levels:
  0    stores
  1-8  lzsplit: each is smaller and slower to create, and all extract fast. Level 8 takes up to
       {} of memory a thread to create.
  9    lzmix: the smallest. It extracts as slowly as it compresses, at 1 to 3 MB/s a thread, and
       takes up to {} a thread both ways. Level 8 is the better choice if you will restore,
       test or add to the archive more than rarely, or may need a file in a hurry.",
        memory(8),
        memory(9)
    )
}

pub(super) fn completions(shell: clap_complete::Shell, output: &mut impl Write) -> io::Result<()> {
    // The generator panics if its writer fails.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "lzar", &mut script);
    output.write_all(&script)
}

/// One page, with a section for each command.
pub(super) fn manual(output: &mut impl Write) -> io::Result<()> {
    let command = Arguments::command().disable_help_subcommand(true);
    let page = Man::new(command.clone());
    page.render_title(output)?;
    page.render_name_section(output)?;
    page.render_synopsis_section(output)?;
    verbatim(".SH EXAMPLES", EXAMPLES, output)?;
    page.render_options_section(output)?;
    for command in command.get_subcommands() {
        let names: Vec<&str> =
            [command.get_name()].into_iter().chain(command.get_visible_aliases()).collect();
        writeln!(
            output,
            ".SH \"lzar {}\"\n{}.",
            names.join(", "),
            command.get_about().cloned().unwrap_or_default()
        )?;
        let (page, mut text) = (
            Man::new(
                command.clone().bin_name(format!("lzar {}", names[0])).disable_help_flag(true),
            ),
            Vec::new(),
        );
        page.render_synopsis_section(&mut text)?;
        if command.get_arguments().next().is_some() {
            page.render_options_section(&mut text)?;
        }
        output.write_all(String::from_utf8_lossy(&text).replace("\n.SH ", "\n.SS ").as_bytes())?;
        command
            .get_before_help()
            .map_or(Ok(()), |examples| verbatim(".SS EXAMPLES", &examples.to_string(), output))?;
    }
    verbatim(".SH LEVELS", &levels(), output)?;
    let environment = "\n  LZAR_PASSWORD      the password, unless --password-file is given\
        \n  SOURCE_DATE_EPOCH  with --reproducible: the snapshot's date, and a cap on all times\
        \n  NO_COLOR           turns colour off\
        \n  TMPDIR             where an archive that is read from a pipe is kept meanwhile";
    verbatim(".SH ENVIRONMENT", environment, output)?;
    verbatim(".SH \"EXIT STATUS\"", EXIT_CODES, output)
}

/// Writes `text` as it is laid out, with `heading` in place of its first line.
fn verbatim(heading: &str, text: &str, output: &mut impl Write) -> io::Result<()> {
    writeln!(output, "{heading}\n.nf")?;
    for line in text.lines().skip(1) {
        writeln!(
            output,
            "{}",
            line.replace('\\', "\\e").replace('-', "\\-").replace('\'', "\\(aq")
        )?;
    }
    writeln!(output, ".fi")
}
