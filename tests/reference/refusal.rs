//! The ways in which a reader turns an archive down.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    NotAnArchive,
    NewerFormat,
    WrongPassword,
    /// Holds the rule that is broken.
    Damage(&'static str),
}

pub type Result<T> = std::result::Result<T, Refusal>;

/// One "must" of the specification.
pub fn must(holds: bool, rule: &'static str) -> Result<()> {
    if holds { Ok(()) } else { damage(rule) }
}

pub fn damage<T>(rule: &'static str) -> Result<T> {
    Err(Refusal::Damage(rule))
}
