//! From a path or a URL to an object store and a place in it.

use std::collections::{BTreeMap, HashMap};
use std::path::{Component, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use datafusion_execution::runtime_env::RuntimeEnv;
use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::local::LocalFileSystem;
use object_store::path::Path as StorePath;
use object_store::{ObjectStore, RetryConfig};
use parking_lot::Mutex;
use quiver_model::{Error, Result};

use super::allow::{Allowed, refused};
use crate::Fingerprint;
use crate::errors::io_error;

#[derive(Debug, Clone)]
pub(crate) struct Location {
    pub store: Arc<dyn ObjectStore>,
    /// The scheme and bucket. Empty for local files.
    pub root: String,
    pub path: StorePath,
}

impl Location {
    pub fn is_local(&self) -> bool {
        self.root.is_empty()
    }

    /// How a place in the same store is written in a message.
    pub fn name_of(&self, path: &StorePath) -> String {
        format!("{}/{path}", self.root)
    }

    pub fn name(&self) -> String {
        self.name_of(&self.path)
    }
}

/// A client for each bucket in use. One that is registered with the runtime comes first.
#[derive(Debug)]
pub(crate) struct Stores {
    runtime: Arc<RuntimeEnv>,
    local: Arc<dyn ObjectStore>,
    clients: Mutex<HashMap<Fingerprint, Arc<dyn ObjectStore>>>,
    /// Without it, statements may name any place.
    allowed: Option<Allowed>,
    /// Grows whenever a file is known to have changed, which makes every listing stale.
    pub(crate) changes: Arc<AtomicU64>,
}

impl Stores {
    pub fn new(runtime: &Arc<RuntimeEnv>, allowed: Option<Allowed>) -> Self {
        let local = Arc::new(LocalFileSystem::new());
        Self { runtime: Arc::clone(runtime), local, clients: Mutex::default(), allowed, changes: Arc::default() }
    }

    /// A place that a statement names.
    pub fn locate(&self, text: &str, connection: &BTreeMap<String, String>) -> Result<Location> {
        self.check(text, connection)?;
        self.locate_unchecked(text, connection)
    }

    pub fn check(&self, text: &str, connection: &BTreeMap<String, String>) -> Result<()> {
        self.allowed.as_ref().map_or(Ok(()), |allowed| allowed.check(text, connection))
    }

    /// A listing follows links, so each file that was `found` under an allowed `pattern` is judged by itself.
    pub fn check_found(&self, pattern: &str, mut found: impl Iterator<Item = String>) -> Result<()> {
        match &self.allowed {
            Some(allowed) if !found.all(|name| allowed.covers(&name)) => {
                Err(refused(format_args!("a file of `{pattern}`")))
            }
            _ => Ok(()),
        }
    }

    /// A place that the operator names.
    pub fn locate_unchecked(&self, text: &str, connection: &BTreeMap<String, String>) -> Result<Location> {
        let (store, root, path) = match text.split_once("://") {
            None => (Arc::clone(&self.local), String::new(), absolute(text)?),
            Some(("file", path)) => (Arc::clone(&self.local), String::new(), absolute(path)?),
            Some((scheme, rest)) => {
                let (bucket, path) = rest.split_once('/').unwrap_or((rest, ""));
                let root = format!("{scheme}://{bucket}");
                (self.client(scheme, &root, connection)?, root, path.to_owned())
            }
        };
        let path = StorePath::parse(path).map_err(|error| Error::invalid(format!("invalid path `{text}`: {error}")))?;
        Ok(Location { store, root, path })
    }

    fn client(&self, scheme: &str, root: &str, connection: &BTreeMap<String, String>) -> Result<Arc<dyn ObjectStore>> {
        let url = url::Url::parse(root).map_err(|error| Error::invalid(format!("invalid URL `{root}`: {error}")))?;
        if let Ok(registered) = self.runtime.object_store_registry.get_store(&url) {
            return Ok(registered);
        }
        let key = Fingerprint::of(&(root, connection));
        if let Some(client) = self.clients.lock().get(&key) {
            return Ok(Arc::clone(client));
        }
        let unusable = |error: object_store::Error| Error::invalid(format!("cannot connect to `{root}`: {error}"));
        let retry = RetryConfig { max_retries: 4, retry_timeout: Duration::from_secs(30), ..RetryConfig::default() };
        let client: Arc<dyn ObjectStore> = match scheme {
            "s3" | "s3a" => Arc::new(s3(connection)?.with_url(root).with_retry(retry).build().map_err(unusable)?),
            "gs" => Arc::new(
                GoogleCloudStorageBuilder::from_env().with_url(root).with_retry(retry).build().map_err(unusable)?,
            ),
            "az" | "azure" | "abfs" | "abfss" => {
                Arc::new(MicrosoftAzureBuilder::from_env().with_url(root).with_retry(retry).build().map_err(unusable)?)
            }
            _ => return Err(Error::invalid(format!("cannot use `{root}`: a URL must begin with s3, gs, az or file"))),
        };
        Ok(Arc::clone(self.clients.lock().entry(key).or_insert(client)))
    }
}

/// A statement that names its own endpoint or keys is lent nothing of the server's credentials.
fn s3(connection: &BTreeMap<String, String>) -> Result<AmazonS3Builder> {
    let has_keys = connection.contains_key("access_key_id");
    let mut builder = match connection.get("endpoint") {
        Some(endpoint) => {
            AmazonS3Builder::new().with_allow_http(endpoint.starts_with("http://")).with_skip_signature(!has_keys)
        }
        None if has_keys => AmazonS3Builder::new(),
        None => AmazonS3Builder::from_env(),
    };
    for (name, value) in connection {
        builder = builder.with_config(name.parse().map_err(|error| Error::invalid(format!("{error}")))?, value);
    }
    Ok(builder)
}

/// An object store's paths have no `..`, so each is resolved here, through links as the file system would.
pub(super) fn absolute(text: &str) -> Result<String> {
    let mut path = PathBuf::new();
    for component in std::path::absolute(text).map_err(|error| io_error(&error, text))?.components() {
        if component == Component::ParentDir {
            path = path.canonicalize().map_err(|error| io_error(&error, text))?;
            path.pop();
        } else {
            path.push(component);
        }
    }
    path.into_os_string().into_string().map_err(|_| Error::invalid(format!("the path `{text}` is not Unicode")))
}
