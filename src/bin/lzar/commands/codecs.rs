//! `codecs`.

use std::io::{self, Write};

use lzar::codec::Codec;

use serde_json::json;

use crate::errors::Result;
use crate::output::json;
use crate::shell::Shell;

pub(crate) fn codecs(shell: &Shell) -> Result<()> {
    shell.print(|output| {
        Codec::all().try_for_each(|codec| {
            if shell.json { codec_as_json(codec, output) } else { codec_as_text(codec, output) }
        })
    })
}

fn codec_as_text(codec: &Codec, output: &mut impl Write) -> io::Result<()> {
    writeln!(output, "{:>2}  {:8} {}", codec.id().0, codec.name(), codec.summary())?;
    codec.parameters().iter().try_for_each(|option| {
        writeln!(
            output,
            "{:13}  {}={}..{} (default {}): {}",
            "",
            option.name,
            option.range.start(),
            option.range.end(),
            option.default,
            option.summary
        )
    })
}

fn codec_as_json(codec: &Codec, output: &mut impl Write) -> io::Result<()> {
    let options = codec.parameters().iter().map(|each| json!({"name": each.name, "min": each.range.start(), "max": each.range.end(), "default": each.default, "summary": each.summary}));
    let levels: Vec<u8> = codec.levels().collect();
    json::line(
        output,
        &json!({"id": codec.id().0, "name": codec.name(), "summary": codec.summary(), "levels": levels, "options": options.collect::<Vec<_>>()}),
    )
}
