//! Cuts an array where its statistics change.
//!
//! Starts from equal granules and keeps joining the two neighbours that gain most from sharing a
//! table, until no pair gains.

use super::histogram::Histogram;

/// Every piece but the last is a multiple of this long.
pub(super) const PIECE_UNIT: usize = 256;
/// Finding the best pair is a scan, so longer arrays get longer granules.
const MAX_GRANULES: usize = 256;

/// How hard the encoder looks for a short coding.
#[derive(Clone, Copy)]
pub(in crate::lzsplit) struct Effort {
    /// The step between candidate piece boundaries; a multiple of [`PIECE_UNIT`].
    pub(in crate::lzsplit) granule: usize,
    /// The bits that a further piece must save to be worth the time that its code takes to build.
    pub(in crate::lzsplit) piece_penalty: f32,
    /// The bits per symbol that a slower mode must save.
    pub(in crate::lzsplit) slower_mode_penalty: f32,
}

/// A piece that was joined to the one before it has length zero.
pub(super) struct Piece {
    pub(super) length: usize,
    pub(super) histogram: Histogram,
    cost: f32,
}

pub(super) fn split(symbols: &[u8], effort: Effort, pieces: &mut Vec<Piece>) {
    let granule = effort.granule * symbols.len().div_ceil(effort.granule * MAX_GRANULES).max(1);
    pieces.clear();
    pieces.extend(symbols.chunks(granule).map(|part| {
        let histogram = Histogram::of(part);
        Piece { length: part.len(), cost: histogram.cost(), histogram }
    }));
    let gain = |left: &Piece, right: &Piece| {
        left.cost + right.cost - left.histogram.joint_cost(&right.histogram)
    };
    // `gains[i]` is for joining `live[i]` and `live[i + 1]`.
    let mut live: Vec<usize> = (0..pieces.len()).collect();
    let mut gains: Vec<f32> = pieces.windows(2).map(|pair| gain(&pair[0], &pair[1])).collect();
    while let Some(best) = (0..gains.len()).max_by(|&a, &b| gains[a].total_cmp(&gains[b])) {
        if gains[best] < -effort.piece_penalty {
            break;
        }
        let (before, after) = pieces.split_at_mut(live.remove(best + 1));
        let (left, right) = (&mut before[live[best]], &mut after[0]);
        left.histogram.add(&right.histogram);
        left.length += std::mem::take(&mut right.length);
        left.cost += right.cost - gains.remove(best);
        for index in best.saturating_sub(1)..gains.len().min(best + 1) {
            gains[index] = gain(&pieces[live[index]], &pieces[live[index + 1]]);
        }
    }
}
