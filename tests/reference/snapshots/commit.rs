//! Commits, with their sources.

use crate::container::limits;
use crate::container::named_frame::NamedFrame;
use crate::container::scalars::{Id, IdSet, Scalars};
use crate::refusal::{Result, damage, must};

pub struct Commit {
    pub id: Id,
    pub number: u64,
    /// Its number, and the id of its commit.
    pub parent: Option<(u64, Id)>,
    pub blocks: IdSet,
    pub catalogs: IdSet,
    pub coverage_frames: IdSet,
    pub erasures: IdSet,
    pub grown: IdSet,
    pub lists: IdSet,
    pub time: i64,
    pub flags: u8,
    pub label: String,
    pub series: String,
    pub coverage_list: Vec<Id>,
}

pub fn read(frame: &NamedFrame, body: &[u8]) -> Result<Commit> {
    let (number, mut clear, mut body) = (frame.detail, Scalars(frame.clear_part), Scalars(body));
    must(
        (1..=limits::SNAPSHOT_NUMBER).contains(&number),
        "a snapshot number is within the limits",
    )?;
    let commit = Commit {
        id: frame.id,
        number,
        parent: match clear.varint_in(0..=number - 1, "a parent's number is lower")? {
            0 => None,
            parent => Some((parent, clear.id(&mut Id::default())?)),
        },
        blocks: clear.id_set()?,
        catalogs: clear.id_set()?,
        coverage_frames: clear.id_set()?,
        erasures: clear.id_set()?,
        grown: clear.id_set()?,
        lists: if clear.0.first() > Some(&0) { clear.id_set()? } else { IdSet::new() },
        time: body.u64()? as i64,
        flags: body.u8()?,
        label: read_text(&mut body)?,
        series: read_text(&mut body)?,
        coverage_list: {
            let mut running = Id::default();
            (0..body.varint()?).map(|_| body.id(&mut running)).collect::<Result<_>>()?
        },
    };
    for _ in 0..body.varint_in(0..=64, "a commit has at most 64 sources")? {
        let _place = body.u32()?;
        must(body.u8()? <= 1, "a source has taken turns or not")?;
        let names = body.varint_in(0..=8, "a source has at most 8 names")?;
        body.take(4 * names)?;
    }
    clear.end()?;
    body.end()?;
    Ok(commit)
}

/// A label, or the name of a series.
pub fn read_text(fields: &mut Scalars) -> Result<String> {
    let text = fields.bytes_in(0..=limits::SHORT_NAME_BYTES, "a text is within the limit")?;
    String::from_utf8(text.to_vec()).or(damage("a text is UTF-8"))
}
