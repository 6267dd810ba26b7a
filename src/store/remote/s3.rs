//! The objects under one prefix of an S3 bucket.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use base64::Engine;
use md5::{Digest, Md5};
use rusty_s3::actions::{ListObjectsV2, ListObjectsV2Response};
use rusty_s3::{Bucket, Credentials, S3Action, UrlStyle};
use ureq::http::{Request, request};
use url::Url;

use super::credentials::S3Settings;
use super::retry::RetryPolicy;
use super::web::WebClient;
use crate::common::error::if_present;
use crate::store::objects::{Object, Objects, PlaceContents, Uploading, Writing};

/// For how long a request's signature holds. This leaves room for a clock that is behind.
const VALIDITY: Duration = Duration::from_secs(3600);

pub(super) struct S3Prefix {
    client: WebClient,
    bucket: Bucket,
    credentials: Credentials,
    /// The archive's key, without a trailing slash.
    key: String,
    /// Whether the response to a removal has shown that the bucket keeps old versions.
    keeps_versions: AtomicBool,
    /// Whether the server has refused `If-None-Match` as something that it does not know.
    lacks_conditions: AtomicBool,
}

impl S3Prefix {
    /// `address` is a bucket, a slash and a key.
    pub(super) fn new(address: &str, retry: RetryPolicy) -> Result<Self, String> {
        let (bucket, key) =
            address.trim_end_matches('/').split_once('/').ok_or("expected s3://bucket/name.lza")?;
        let is_name = |text: &str| {
            !text.is_empty()
                && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
        };
        if !is_name(bucket) {
            return Err("that is no bucket's name; credentials go into AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY".into());
        }
        if key.split('/').any(|part| matches!(part, "" | "." | "..")) {
            return Err("no part of the name may be empty, . or ..".into());
        }
        let S3Settings { credentials, region, endpoint } = S3Settings::find()?;
        let (endpoint, style) = match (endpoint, &region) {
            (Some(endpoint), _) => (endpoint, UrlStyle::Path),
            (None, Some(region)) if is_name(region) && !region.contains('.') => {
                let domain = if region.starts_with("cn-") { "amazonaws.com.cn" } else { "amazonaws.com" };
                // Amazon's certificates do not cover a bucket with a dot as part of the host.
                (format!("https://s3.{region}.{domain}"), if bucket.contains('.') { UrlStyle::Path } else { UrlStyle::VirtualHost })
            }
            (None, _) => return Err("set AWS_ENDPOINT_URL to the server, or for Amazon's S3 set AWS_REGION to the bucket's region".into()),
        };
        const INVALID: &str = "AWS_ENDPOINT_URL must be a URL that starts with https:// or http://";
        let endpoint = Url::parse(&endpoint).map_err(|_| INVALID)?;
        let client = WebClient::new(endpoint.scheme() == "https", 0, retry);
        let bucket =
            Bucket::new(endpoint, style, bucket.to_owned(), region.unwrap_or("us-east-1".into()))
                .map_err(|_| INVALID)?;
        Ok(Self {
            client,
            bucket,
            credentials,
            key: key.into(),
            keeps_versions: false.into(),
            lacks_conditions: false.into(),
        })
    }

    fn key_of(&self, name: &str) -> String {
        if name.is_empty() { self.key.clone() } else { format!("{}/{name}", self.key) }
    }

    fn get(&self, name: &str) -> request::Builder {
        let key = self.key_of(name);
        Request::get(self.bucket.get_object(Some(&self.credentials), &key).sign(VALIDITY).as_str())
    }

    fn query(&self, action: &ListObjectsV2) -> io::Result<String> {
        self.client.text(&|| Request::get(action.sign(VALIDITY).as_str()))
    }

    fn list_page(&self, action: &ListObjectsV2) -> io::Result<ListObjectsV2Response> {
        ListObjectsV2::parse_response(&self.query(action)?).map_err(|_| not_a_listing())
    }

    /// Whether a listing shows an object with exactly the archive's key. False if the credentials only
    /// allow access below that key.
    fn lists_a_file(&self) -> io::Result<bool> {
        let mut action = self.bucket.list_objects_v2(Some(&self.credentials));
        action.with_prefix(&self.key);
        action.with_max_keys(1);
        match self.list_page(&action) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(false),
            page => Ok(page?.contents.iter().any(|file| file.key == self.key)),
        }
    }

    /// Asks whether the bucket has versioning. False if the server refuses or does not support the
    /// request.
    fn has_versioning(&self) -> bool {
        // The client has no action for this, which differs from a listing only in its query.
        let mut action = self.bucket.list_objects_v2(Some(&self.credentials));
        let query = action.query_mut();
        ["list-type", "encoding-type"].into_iter().for_each(|name| drop(query.remove(name)));
        query.insert("versioning", "");
        self.query(&action).is_ok_and(|text| {
            text.contains("<Status>Enabled<") || text.contains("<Status>Suspended<")
        })
    }

    fn list(&self) -> io::Result<Vec<Object>> {
        let (prefix, mut objects, mut token) = (format!("{}/", self.key), Vec::new(), None);
        loop {
            let mut action = self.bucket.list_objects_v2(Some(&self.credentials));
            action.with_prefix(&prefix);
            action.with_delimiter("/");
            token.iter().for_each(|token: &String| action.with_continuation_token(token.clone()));
            let page = self.list_page(&action)?;
            let folders =
                page.common_prefixes.into_iter().map(|folder| (folder.prefix, Some(0), None));
            let files = page
                .contents
                .into_iter()
                .map(|file| (file.key, file.size, file.etag.or(file.last_modified)));
            for (key, size, version) in files.chain(folders) {
                // Servers differ in how they escape a key, but lzar's own names need no escapes.
                let name = key.rsplit('/').find(|part| !part.is_empty()).filter(|_| key != prefix);
                let (size, version) =
                    (size.ok_or_else(not_a_listing)?, version.unwrap_or_default());
                objects.extend(name.map(|name| Object { name: name.into(), size, version }));
            }
            match page.next_continuation_token {
                None => return Ok(objects),
                next if next == token => return Err(not_a_listing()),
                next => token = next,
            }
        }
    }
}

fn not_a_listing() -> io::Error {
    io::Error::other("the server's answer is not an S3 listing")
}

impl Objects for S3Prefix {
    /// If listing is denied, the archive may still be a single object that can be read.
    fn contents(&self) -> io::Result<PlaceContents> {
        let listed = match self.list() {
            Ok(objects) if !objects.is_empty() => return Ok(PlaceContents::Folder(objects)),
            Err(error) if error.kind() != io::ErrorKind::PermissionDenied => return Err(error),
            listed => listed,
        };
        match self.client.measure("", &|| self.get(""), |_| true) {
            Ok(Some(file)) => Ok(PlaceContents::File(file)),
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                let objects = listed?;
                if self.lists_a_file()? { Err(error) } else { Ok(PlaceContents::Folder(objects)) }
            }
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => listed.map(PlaceContents::Folder),
        }
    }

    fn read(&self, object: &Object, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.client.read(object, buffer, offset, &|| self.get(&object.name))
    }

    fn writing(&self) -> Option<Writing<'_>> {
        Some(Writing::AtOnce(self))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let key = self.key_of(name);
        let action = self.bucket.delete_object(Some(&self.credentials), &key);
        let delete =
            || self.client.change(Request::delete(action.sign(VALIDITY).as_str()).body(()));
        let Some(answer) = if_present(self.client.retry.run(delete))? else { return Ok(()) };
        let field = |name: &str| answer.headers().get(name);
        let is_hidden = field("x-amz-delete-marker").is_some_and(|value| value == "true")
            || field("x-amz-version-id").is_some_and(|value| value != "null");
        self.keeps_versions.fetch_or(is_hidden, Relaxed);
        Ok(())
    }

    fn why_removed_bytes_stay(&self) -> Option<&'static str> {
        (self.keeps_versions.load(Relaxed) || self.has_versioning())
            .then_some("the bucket keeps what is removed as old versions")
    }
}

impl Uploading for S3Prefix {
    /// Nothing rests on `If-None-Match`. It is sent where it can be, since a bucket's policy may demand it of a key that must not replace files.
    fn upload(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let is_conditional = !self.lacks_conditions.load(Relaxed);
        match self.put(name, bytes, is_conditional) {
            Err(error) if is_conditional && error.kind() == io::ErrorKind::Unsupported => {
                self.lacks_conditions.store(true, Relaxed);
                self.put(name, bytes, false)
            }
            result => result,
        }
    }
}

impl S3Prefix {
    /// With `Content-MD5`, the server refuses bytes that have changed on the way.
    fn put(&self, name: &str, bytes: &[u8], is_conditional: bool) -> io::Result<()> {
        let key = self.key_of(name);
        let digest = base64::engine::general_purpose::STANDARD.encode(Md5::digest(bytes));
        let headers = [("content-md5", &*digest), ("if-none-match", "*")];
        let headers = &headers[..1 + usize::from(is_conditional)];
        let mut action = self.bucket.put_object(Some(&self.credentials), &key);
        headers.iter().for_each(|&(name, value)| action.headers_mut().insert(name, value));
        self.client.forget(name);
        self.client.retry.run(|| {
            let request = Request::put(action.sign(VALIDITY).as_str());
            let request =
                headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
            self.client.change(request.body(bytes)).map(drop)
        })
    }
}
