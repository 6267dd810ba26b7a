//! The output of `--dry-run` for `create`, `add` and `extract`.

use std::io::Write;
use std::path::Path;

use lzar::Preview;
use serde_json::json;

use super::changes::ChangeRow;
use super::format;
use super::json::{self, Outcome};
use crate::errors::Result;
use crate::shell::Shell;

pub(crate) fn print(
    archive: &Path,
    Preview { changes, report, .. }: &Preview,
    shell: &Shell,
) -> Result<()> {
    shell.print(|output| {
        changes.iter().try_for_each(|change| match shell.json {
            true => json::line(output, &ChangeRow::from(change)),
            false => writeln!(output, "{}", ChangeRow::from(change)),
        })
    })?;
    shell.console.summary(format_args!(
        "{}: a dry run found {} to change, with {}",
        format::archive(archive),
        format::entries(report.entries),
        format::size(report.bytes)
    ));
    shell.print_json(&Outcome::new(archive, report, json!({"dry_run": true})))
}
