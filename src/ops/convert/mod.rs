//! Tar, zip and 7z: reading them as they are, `import` and `export`.

#[cfg(feature = "foreign")]
pub(crate) mod export;
#[cfg(feature = "foreign")]
pub(crate) mod foreign;
#[cfg(feature = "foreign")]
pub(crate) mod import;
