//! The encoder: parses a block a stretch at a time and writes a section whenever enough has gathered.

use super::bits::BitWriter;
use super::levels::Level;
use super::parse::{Care, MARGIN, Parser, Progress, STRETCH, Style};
use super::section::SectionWriter;
use super::streams::Streams;
use super::token::{MAX_SECTION, MIN_MATCH, Recent};
use crate::{Encoder, meter};

pub(super) struct SplitEncoder {
    level: &'static Level,
    parser: Box<dyn Parser>,
    progress: Progress,
    streams: Streams,
    sections: SectionWriter,
    coded: Vec<u8>,
}

impl SplitEncoder {
    pub(super) fn new(level: &'static Level) -> Self {
        Self {
            level,
            parser: (level.parser)(level.tables),
            progress: Progress::default(),
            streams: Streams::default(),
            sections: SectionWriter::new(level.effort, level.modelling),
            coded: Vec::new(),
        }
    }

    /// Fills the streams from `start` on, and returns where the section ends.
    fn gather(&mut self, input: &[u8], start: usize, length: usize) -> usize {
        let limit = length.min(start + MAX_SECTION);
        let most_tokens = self.level.section_tokens + STRETCH / MIN_MATCH;
        self.streams.start(start, limit - start, most_tokens);
        self.progress.anchor = start;
        let stretch_at = |start: usize| start..limit.min(start + STRETCH);
        let care = self.parser.care_for(input, &stretch_at(start));
        self.streams.is_modelled = care == Care::Most;
        let mut end = start;
        while end < limit
            && self.streams.tokens.values().len() < self.level.section_tokens
            && self.parser.care_for(input, &stretch_at(end)) == care
        {
            let stretch = stretch_at(end);
            end = stretch.end;
            self.progress.sequences.clear();
            self.progress.recent = self.streams.recent;
            self.parser.learn_from(self.streams.literals.values(), &input[stretch.clone()]);
            self.parser.parse(input, stretch, &mut self.progress);
            self.streams.append(input, &self.progress.sequences);
        }
        self.streams.finish(&input[..end]);
        end
    }
}

impl Encoder for SplitEncoder {
    fn encode(&mut self, input: &[u8], output: &mut Vec<u8>) {
        let length = input.len();
        // The parsers stop short of the end of their data, which in a short input would matter.
        let padded;
        let mut input = input;
        if length < STRETCH {
            padded = [input, &[0; MARGIN]].concat();
            input = &padded;
        }
        self.parser.reset(length);
        self.progress.style = Style::default();
        self.sections.start_block();
        self.streams.recent = Recent::default();
        let mut start = 0;
        while start < length {
            let end = self.gather(input, start, length);
            // No piece is much longer than its symbols, and a token brings at most three more
            // symbols, two numbers and 25 extra bits. The rest covers maps and piece headers.
            let symbols =
                self.streams.literals.values().len() + 16 * self.streams.tokens.values().len();
            let bound = symbols + symbols / 8 + 4096;
            if self.coded.len() < bound {
                self.coded = vec![0; 2 * bound];
            }
            let mut writer = BitWriter::new(&mut self.coded);
            let style = self.sections.write(end - start, &self.streams, &mut writer);
            if self.streams.is_modelled {
                self.progress.style = style;
            }
            output.extend_from_slice(writer.finish());
            start = end;
            meter::reach(end);
        }
    }
}
