//! An archive on a web server, for reading: one file, or a folder of volumes that has an index page.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use base64::Engine;
use ureq::ResponseExt;
use ureq::http::{Request, header, request};
use url::Url;

use super::retry::RetryPolicy;
use super::web::{Answer, WebClient};
use crate::common::error::if_present;
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::with_pool;
use crate::store::audience::Audience;
use crate::store::objects::{Object, Objects, PlaceContents};
use crate::store::volumes::names::FileName;

const REDIRECTS: u32 = 5;
const AT_ONCE: usize = 16;
/// If this many volumes are the same distance from the next, that distance is taken as their size.
const FULL_VOLUME_RUN: usize = 16;

pub(super) struct WebFolder {
    client: WebClient,
    /// The URL without its user and password.
    url: Url,
    authorization: Option<String>,
}

impl WebFolder {
    pub(super) fn new(url: &str, retry: RetryPolicy) -> Result<Self, String> {
        let mut url = Url::parse(url).map_err(|error| format!("not a valid URL: {error}"))?;
        let authorization = (!url.username().is_empty() || url.password().is_some()).then(|| {
            let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
            let pair = Vec::from_iter(percent_encoding::percent_decode_str(&pair));
            format!("Basic {}", base64::engine::general_purpose::STANDARD.encode(pair))
        });
        let _ = (url.set_username(""), url.set_password(None));
        url.set_fragment(None);
        Ok(Self {
            client: WebClient::new(url.scheme() == "https", REDIRECTS, retry),
            url,
            authorization,
        })
    }

    /// A request for the file `name` in the folder. An empty name is the index page, and None is the URL
    /// itself.
    fn get(&self, name: Option<&str>) -> request::Builder {
        let mut url = self.url.clone();
        if let Some(name) = name {
            url.set_path(&format!("{}/{name}", self.url.path().trim_end_matches('/')));
        }
        let request = Request::get(url.as_str());
        self.authorization
            .iter()
            .fold(request, |request, value| request.header(header::AUTHORIZATION, value))
    }

    /// Index pages have no standard format for sizes, so each file's size is requested. Long runs of
    /// evenly spaced volumes are assumed to be full instead. If one is not, reading it fails.
    fn list(&self) -> io::Result<Vec<Object>> {
        let page = self.client.text(&|| self.get(Some("")))?;
        let words = page.split(|each: char| !(each.is_ascii_alphanumeric() || ".-".contains(each)));
        let names = Vec::from_iter(BTreeSet::from_iter(words.filter_map(FileName::parse)));
        let distance = |index: usize| match names.get(index..index + 2)? {
            [FileName::OldVolume(left, start), FileName::OldVolume(right, next)]
                if left == right =>
            {
                Some(next - start)
            }
            [FileName::Volume(left, pack, start), FileName::Volume(right, same, next)]
                if (left, pack) == (right, same) =>
            {
                Some(next - start)
            }
            _ => None,
        };
        let mut counts = BTreeMap::new();
        (0..names.len())
            .filter_map(distance)
            .for_each(|size| *counts.entry(size).or_insert(0) += 1);
        let measure = |(index, name): (usize, &FileName)| {
            let size = name
                .subject()
                .map(|_| 0)
                .or(distance(index).filter(|size| counts[size] >= FULL_VOLUME_RUN));
            let name = name.to_string();
            match size {
                Some(size) => Ok(Some(Object::new(name, size))),
                None => {
                    let measured = self.client.measure(&name, &|| self.get(Some(&name)), |_| true);
                    if_present(measured).map(Option::flatten)
                }
            }
        };
        with_pool(AT_ONCE, |pool| {
            OrderedMap::new(pool, 0, measure)
                .over(names.iter().enumerate())
                .filter_map(Result::transpose)
                .collect()
        })
    }
}

impl Objects for WebFolder {
    /// Servers redirect the name of a folder to one that ends with a slash.
    fn contents(&self) -> io::Result<PlaceContents> {
        let is_a_file = |answer: &Answer| !answer.get_uri().path().ends_with('/');
        let file = match self.url.path().ends_with('/') {
            true => None,
            false => self.client.measure("", &|| self.get(None), is_a_file)?,
        };
        file.map_or_else(
            || self.list().map(PlaceContents::Folder),
            |file| Ok(PlaceContents::File(file)),
        )
    }

    fn read(&self, object: &Object, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let name = Some(&*object.name).filter(|name| !name.is_empty());
        self.client.read(object, buffer, offset, &|| self.get(name))
    }

    /// A URL with a query is not public, since the query may be a signature.
    fn audience(&self) -> Audience {
        let is_public = self.authorization.is_none() && self.url.query().is_none();
        if is_public { Audience::Everyone } else { Audience::Owner }
    }

    fn remove(&self, _: &str) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
