//! The output of `--dry-run` for `create`, `add` and `extract`.

use std::path::Path;

use lzar::Changes;
use serde_json::json;

use super::changes::ChangeRow;
use super::format;
use super::json::Outcome;
use crate::errors::Result;
use crate::shell::Shell;

pub(crate) fn print(
    archive: &Path,
    Changes { changes, report, .. }: &Changes,
    shell: &Shell,
) -> Result<()> {
    shell.print_rows(changes.iter().map(ChangeRow::from))?;
    let (entries, size) = (format::entries(report.entries), format::size(report.bytes));
    shell
        .console
        .summary(archive, format_args!("a dry run found {entries} to change, with {size}"));
    shell.print_json(&Outcome::new(archive, report, json!({"dry_run": true})))
}
