//! Outdated names.

use crate::container::scalars::Scalars;
use crate::refusal::{Result, must};

pub fn read(bytes: &[u8]) -> Result<Vec<u32>> {
    let (mut fields, mut names) = (Scalars(bytes), Vec::new());
    while !fields.is_empty() {
        names.push(fields.u32()?);
    }
    must(names.is_sorted_by(|before, after| before < after), "outdated names rise")?;
    Ok(names)
}
