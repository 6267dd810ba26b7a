//! The completions and the manual page, both made from the definitions of the commands.

use std::io::{self, Write};

use clap::CommandFactory;
use clap_mangen::Man;

use crate::arguments::Arguments;
use crate::help::{EXAMPLES, EXIT_CODES, levels};

pub(crate) fn completions(shell: clap_complete::Shell, output: &mut impl Write) -> io::Result<()> {
    // The generator panics if its writer fails.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "lzar", &mut script);
    output.write_all(&script)
}

/// One page, with a section for each command.
pub(crate) fn page(output: &mut impl Write) -> io::Result<()> {
    let command = Arguments::command().disable_help_subcommand(true);
    let page = Man::new(command.clone());
    page.render_title(output)?;
    page.render_name_section(output)?;
    page.render_synopsis_section(output)?;
    verbatim(".SH EXAMPLES", EXAMPLES, output)?;
    page.render_options_section(output)?;
    let sections = command.get_subcommands().flat_map(|outer| {
        let inner = outer
            .get_subcommands()
            .map(|it| (format!("{} {}", outer.get_name(), it.get_name()), it));
        [(outer.get_name().to_owned(), outer)].into_iter().chain(inner)
    });
    for (name, command) in sections {
        let names: Vec<&str> = [&*name].into_iter().chain(command.get_visible_aliases()).collect();
        writeln!(
            output,
            ".SH \"lzar {}\"\n{}.",
            names.join(", "),
            command.get_about().cloned().unwrap_or_default()
        )?;
        let named = command.clone().bin_name(format!("lzar {}", names[0])).disable_help_flag(true);
        let (page, mut text) = (Man::new(named), Vec::new());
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
    let environment = "\n  LZAR_PASSWORD      the password, unless a flag gives one\
        \n  SOURCE_DATE_EPOCH  with --reproducible: the snapshot's date, and a cap on all times\
        \n  TZ                 the time zone for dates and for the rules of prune\
        \n  LZAR_TIMEOUT       seconds to wait for a server, and to go on trying; by default 30\
        \n  AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_SESSION_TOKEN, AWS_REGION, AWS_ENDPOINT_URL,\
        \n  AWS_PROFILE        the settings for s3:// URLs\
        \n  XDG_CACHE_HOME     holds the folder lzar, with catalogs from servers; by default ~/.cache\
        \n  XDG_STATE_HOME     holds the folder lzar, with a record of the keys seen; by default ~/.local/state\
        \n  NO_COLOR           turns colour off\
        \n  TMPDIR             for temporary files, such as the parts of a piped archive that are needed again";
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
