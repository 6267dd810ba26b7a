//! The two ends of a stream: parameters at its start, and nothing after its end.

use crate::{DecodeError, Parameter};

pub(super) const TRAILING_BYTES: DecodeError =
    DecodeError::Invalid("bytes follow the end of the stream");

/// Takes a header byte that holds the value of `parameter`.
pub(super) fn read_parameter(input: &mut &[u8], parameter: &Parameter) -> Result<u32, DecodeError> {
    let byte = input.split_off_first().ok_or(DecodeError::Truncated)?;
    check_parameter(u32::from(*byte), parameter)
}

pub(super) fn check_parameter(value: u32, parameter: &Parameter) -> Result<u32, DecodeError> {
    if !parameter.range.contains(&value) {
        return Err(DecodeError::Invalid("a parameter is out of range"));
    }
    Ok(value)
}
