//! The cache entries that are derived from one table or segment, and go when it does.

use std::collections::HashSet;
use std::hash::Hash;
use std::sync::Arc;

use parking_lot::Mutex;
use quiver_model::Result;

use super::{Cache, Cached};
use crate::Fingerprint;

#[derive(Debug)]
pub(crate) struct Scope {
    pub id: Fingerprint,
    pub cache: Arc<Cache>,
    keys: Mutex<HashSet<Fingerprint>>,
}

impl Scope {
    pub fn new(cache: &Arc<Cache>, id: Fingerprint) -> Self {
        Self { id, cache: Arc::clone(cache), keys: Mutex::default() }
    }

    /// The key of the entry that `what` describes.
    pub fn key(&self, what: &impl Hash) -> Fingerprint {
        Fingerprint::of(&(self.id, what))
    }

    /// Makes the entry under `key` go no later than this scope.
    pub fn adopt(&self, key: Fingerprint) {
        self.keys.lock().insert(key);
    }

    pub async fn load<T: Cached>(
        &self,
        key: Fingerprint,
        load: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<Arc<T>> {
        self.adopt(key);
        self.cache.load(key, load).await
    }
}

impl Drop for Scope {
    fn drop(&mut self) {
        self.cache.retire(self.keys.get_mut().drain());
    }
}
