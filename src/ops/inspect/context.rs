//! What `cat`, `diff` and `export` share: they read whole files, one after another.

use crate::archive::frames::unpacker::{Unpacker, decoding_memory};
use crate::archive::read::files::FileReader;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::threads::pool::with_pool;
use crate::format::entry::FileContent;
use crate::ops::options::Settings;

/// What each step of reading files from an archive needs to know.
#[derive(Clone, Copy)]
pub(crate) struct ReadContext<'a> {
    pub(crate) unpacker: &'a Unpacker,
    pub(crate) settings: &'a Settings,
    pub(crate) reporter: &'a Reporter,
}

impl ReadContext<'_> {
    /// Starts the progress and the workers for reading `files`, and hands `work` their reader.
    pub(crate) fn read_in_order<'file, Files: Iterator<Item = &'file FileContent>>(
        self,
        files: impl Fn() -> Files,
        work: impl FnOnce(FileReader) -> Result<()>,
    ) -> Result<()> {
        let Self { unpacker, settings, reporter } = self;
        reporter.begin(files().map(FileContent::size).fold(0, u64::saturating_add));
        let memory = decoding_memory(files().flat_map(FileContent::data).map(|(block, _)| block));
        with_pool(settings.threads(memory), |pool| {
            work(FileReader::new(unpacker, pool, reporter, files()))
        })
    }
}
