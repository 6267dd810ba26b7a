//! Between probabilities and logits, the domain in which predictions are mixed.
//!
//! A probability is that of a one bit, in units of 2^-16. A logit is close to
//! `256 * ln(p / (1 - p))`. Both tables come from one integer recurrence, so that they are the same
//! on every machine.

/// Here a probability is two units away from certainty.
const MAX_LOGIT: i32 = 2815;
/// Keeps a mixer's sum of products within 32 bits.
const MAX_INPUT: i32 = 2047;

static SQUASH: [u16; 2 * MAX_LOGIT as usize + 1] = {
    let mut table = [0; 2 * MAX_LOGIT as usize + 1];
    let mut odds: u64 = 1 << 32;
    let mut logit = 0;
    while logit <= MAX_LOGIT {
        let probability = (1 << 48) / ((1 << 32) + odds);
        table[(MAX_LOGIT + logit) as usize] = probability as u16;
        table[(MAX_LOGIT - logit) as usize] = (65536 - probability) as u16;
        odds -= odds >> 8;
        logit += 1;
    }
    table
};

static STRETCH: [i16; 4096] = {
    let mut table = [0; 4096];
    let mut logit = -MAX_INPUT;
    let mut index = 0;
    while index < table.len() {
        while logit < MAX_INPUT && (SQUASH[(MAX_LOGIT + logit) as usize] as usize) < 16 * index + 8
        {
            logit += 1;
        }
        table[index] = logit as i16;
        index += 1;
    }
    table
};

/// The probability for a logit: never 0 or 65536.
#[inline(always)]
pub(super) fn squash(logit: i32) -> u32 {
    SQUASH[(logit.clamp(-MAX_LOGIT, MAX_LOGIT) + MAX_LOGIT) as usize].into()
}

/// The logit for a probability of 20 bits.
#[inline(always)]
pub(super) fn stretch(probability: u32) -> i16 {
    STRETCH[(probability >> 8) as usize % STRETCH.len()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn squash_follows_the_logistic_curve_and_stays_codable() {
        for logit in -4000..=4000 {
            let exact = 65536.0 / (1.0 + (f64::from(-logit) / 255.5).exp());
            assert!((f64::from(squash(logit)) - exact).abs() < 2.5, "{logit}");
            assert!((1..65536).contains(&squash(logit)));
        }
    }

    #[test]
    fn stretch_inverts_squash() {
        for index in 1..4095 {
            let back = squash(stretch(index << 8).into());
            assert!(back.abs_diff(16 * index + 8) <= 64, "{index}");
        }
    }
}
