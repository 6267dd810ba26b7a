//! Compresses a stream at each compressor's usual level, and with its checksum.

use std::io::{self, BufWriter, Write};
use std::num::NonZeroU64;

use super::compression::Compression;

const XZ_PRESET: u32 = 6;
/// Three times the dictionary size, as in xz. Each thread compresses one block at a time.
const XZ_BLOCK: u64 = 24 << 20;
/// About what one thread takes at that preset.
pub(crate) const XZ_MEMORY: usize = 160 << 20;

type Downstream<'a> = &'a mut dyn Write;

pub(crate) struct Compressing<'a>(BufWriter<Box<dyn Compressor + 'a>>);

trait Compressor: Write {
    fn end(self: Box<Self>) -> io::Result<()>;
}

impl Compressor for Downstream<'_> {
    fn end(self: Box<Self>) -> io::Result<()> {
        Ok(())
    }
}

macro_rules! compressors {
    ($($encoder:ty),*) => {$(
        impl Compressor for $encoder {
            fn end(self: Box<Self>) -> io::Result<()> {
                (*self).finish()?;
                Ok(())
            }
        }
    )*};
}

compressors!(
    flate2::write::GzEncoder<Downstream<'_>>,
    bzip2::write::BzEncoder<Downstream<'_>>,
    lzma_rust2::XzWriterMt<Downstream<'_>>,
    zstd::Encoder<'static, Downstream<'_>>,
    lz4_flex::frame::FrameEncoder<Downstream<'_>>
);

impl<'a> Compressing<'a> {
    /// Without a `compression` it only buffers. The bytes do not depend on `threads`.
    pub(crate) fn new(
        output: Downstream<'a>,
        compression: Option<Compression>,
        threads: usize,
    ) -> io::Result<Self> {
        let compressor: Box<dyn Compressor> = match compression {
            None => Box::new(output),
            Some(Compression::Gzip) => {
                Box::new(flate2::write::GzEncoder::new(output, Default::default()))
            }
            Some(Compression::Bzip2) => {
                Box::new(bzip2::write::BzEncoder::new(output, bzip2::Compression::best()))
            }
            Some(Compression::Xz) => {
                let mut options = lzma_rust2::XzOptions::with_preset(XZ_PRESET);
                options.set_block_size(NonZeroU64::new(XZ_BLOCK));
                Box::new(lzma_rust2::XzWriterMt::new(output, options, threads as u32)?)
            }
            Some(Compression::Zstd) => {
                let mut encoder = zstd::Encoder::new(output, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                encoder.include_checksum(true)?;
                Box::new(encoder)
            }
            Some(Compression::Lz4) => {
                let frame = lz4_flex::frame::FrameInfo::new().content_checksum(true);
                Box::new(lz4_flex::frame::FrameEncoder::with_frame_info(frame, output))
            }
        };
        Ok(Self(BufWriter::with_capacity(256 << 10, compressor)))
    }

    pub(crate) fn finish(self) -> io::Result<()> {
        self.0.into_inner().map_err(io::IntoInnerError::into_error)?.end()
    }
}

impl Write for Compressing<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    /// Does nothing. Flushing would worsen compression, and [`Self::finish`] writes everything.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
