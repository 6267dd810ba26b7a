//! Places on servers: S3, SFTP and HTTP.

mod credentials;
mod http;
mod proxy;
mod retry;
mod s3;
mod sftp;
mod ssh;
mod web;

use std::path::Path;
use std::sync::Arc;

use self::retry::RetryPolicy;
use super::address::Scheme;
use super::objects::Objects;

/// Sets up a client without contacting the server. `rest` is the part of `url` after `://`. The error
/// says what is wrong with the URL or the settings.
pub(super) fn connect(scheme: Scheme, url: &Path, rest: &str) -> Result<Arc<dyn Objects>, String> {
    let retry = RetryPolicy::from_environment()?;
    Ok(match scheme {
        Scheme::S3 => Arc::new(s3::S3Prefix::new(rest, retry)?),
        Scheme::Sftp => Arc::new(sftp::SftpFolder::new(rest, retry)?),
        Scheme::Http => Arc::new(http::WebFolder::new(&url.to_string_lossy(), retry)?),
    })
}
