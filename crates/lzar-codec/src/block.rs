//! Filter and codec together, as a block of an archive uses them.

use super::filter::{self, FilterId};
use super::{Codec, CodecId, DecodeError, Decoder, Encoder, Method, store};

/// What a block's data was passed through.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Coding {
    pub codec: CodecId,
    pub filter: FilterId,
}

pub struct BlockEncoder {
    method: Method,
    encoder: Box<dyn Encoder>,
}

impl BlockEncoder {
    pub fn new(method: &Method) -> Self {
        Self { method: method.clone(), encoder: method.encoder() }
    }

    /// Appends the filter's parameters and the codec's stream to `output`, or `data` itself if
    /// those are no shorter. `data` is left filtered.
    pub fn encode(&mut self, data: &mut [u8], output: &mut Vec<u8>) -> Coding {
        let start = output.len();
        let codec = self.method.codec();
        let plan = if codec.filtered {
            filter::choose(data, &self.method)
        } else {
            filter::Plan::default()
        };
        plan.write(output);
        plan.apply(data);
        self.encoder.encode(data, output);
        if output.len() - start < data.len() || codec.id == store::CODEC.id {
            return Coding { codec: codec.id, filter: plan.id() };
        }
        plan.undo(data);
        output.truncate(start);
        output.extend_from_slice(data);
        Coding { codec: store::CODEC.id, filter: FilterId::NONE }
    }
}

#[derive(Default)]
pub struct BlockDecoder {
    current: Option<(CodecId, Box<dyn Decoder>)>,
}

impl BlockDecoder {
    pub fn decode(
        &mut self,
        coding: Coding,
        input: &[u8],
        output: &mut [u8],
    ) -> Result<(), DecodeError> {
        let (plan, stream) = filter::Plan::read(coding.filter, input, output.len())?;
        let decoder = match &mut self.current {
            Some((id, decoder)) if *id == coding.codec => decoder,
            slot => {
                let codec =
                    Codec::by_id(coding.codec).ok_or(DecodeError::Invalid("unknown codec"))?;
                &mut slot.insert((coding.codec, (codec.decoder)())).1
            }
        };
        decoder.decode(stream, output)?;
        plan.undo(output);
        Ok(())
    }
}
