//! Places on servers: S3, SFTP and HTTP.

mod credentials;
mod http;
mod patience;
mod proxy;
mod s3;
mod sftp;
mod ssh;
mod web;

use std::path::Path;
use std::sync::Arc;

use self::patience::Patience;
use super::address::Scheme;
use super::objects::Objects;

/// Nothing is sent before the first request. `rest` is what follows the `://` of `url`, and the
/// error says what is wrong with either or with the settings.
pub(super) fn connect(scheme: Scheme, url: &Path, rest: &str) -> Result<Arc<dyn Objects>, String> {
    let patience = Patience::from_environment()?;
    Ok(match scheme {
        Scheme::S3 => Arc::new(s3::S3Prefix::new(rest, patience)?),
        Scheme::Sftp => Arc::new(sftp::SftpFolder::new(rest, patience)?),
        Scheme::Http => Arc::new(http::WebFolder::new(&url.to_string_lossy(), patience)?),
    })
}
