//! From an `authorization` header to a user.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use parking_lot::RwLock;
use quiver_model::{Error, Result, Status};
use tokio::sync::Semaphore;

use super::users::{Account, Users};
use super::{Role, User};

const MAX_SESSIONS: u64 = 100_000;
/// Each takes a core and 19 MiB, so a flood of guesses must not get more.
const HASHES_AT_ONCE: usize = 2;
const REREAD_INTERVAL: Duration = Duration::from_secs(1);

/// A keyed hash of a credential. Looking it up leaks nothing by its timing, and no password stays in memory.
type Digest = [u64; 2];

pub struct Sessions {
    path: PathBuf,
    users: RwLock<Users>,
    /// Tokens, and also passwords that were right, as HTTP clients send those with every call.
    proven: Cache<Digest, Arc<Account>>,
    keys: [RandomState; 2],
    hashing: Arc<Semaphore>,
    /// Checked in place of an unknown user's account, so that the answer takes as long.
    decoy: Arc<Account>,
}

enum Credential<'a> {
    Password(&'a str),
    Token(&'a str),
}

impl Sessions {
    /// The users of the file at `path`, which is watched from now on.
    pub fn open(path: PathBuf, lifetime: Duration) -> Result<Arc<Self>> {
        let proven = Cache::builder().time_to_live(lifetime).max_capacity(MAX_SESSIONS);
        let sessions = Arc::new(Self {
            users: RwLock::new(Users::read(&path)?),
            path,
            proven: proven.eviction_policy(EvictionPolicy::lru()).build(),
            keys: Default::default(),
            hashing: Arc::new(Semaphore::new(HASHES_AT_ONCE)),
            decoy: Arc::new(Account::new("", Role::ReadOnly, &rand::random::<[u8; 32]>())?),
        });
        tokio::spawn(watch(Arc::downgrade(&sessions)));
        Ok(sessions)
    }

    pub async fn authenticate(self: &Arc<Self>, header: Option<&[u8]>) -> Result<User> {
        Ok(self.account(&credential(header)?).await?.user.clone())
    }

    /// A new token for a password. A token buys only itself, or else it would never expire.
    pub async fn token(self: &Arc<Self>, header: Option<&[u8]>) -> Result<String> {
        let credential = credential(header)?;
        let account = self.account(&credential).await?;
        if let Credential::Token(token) = credential {
            return Ok(token.to_owned());
        }
        let token = hex::encode(rand::random::<[u8; 32]>());
        self.proven.insert(self.digest(&Credential::Token(&token)), account);
        Ok(token)
    }

    async fn account(self: &Arc<Self>, credential: &Credential<'_>) -> Result<Arc<Account>> {
        let digest = self.digest(credential);
        let is_current = |account: &Arc<Account>| self.users.read().0.get(&account.user.name) == Some(account);
        if let Some(account) = self.proven.get(&digest).filter(is_current) {
            return Ok(account);
        }
        let Credential::Password(encoded) = credential else {
            return Err(refused("the token is unknown or has expired; sign in again"));
        };
        let account = self.check_password(encoded).await?;
        self.proven.insert(digest, Arc::clone(&account));
        Ok(account)
    }

    async fn check_password(self: &Arc<Self>, encoded: &str) -> Result<Arc<Account>> {
        // Some drivers leave the padding out.
        let pair = BASE64_STANDARD_NO_PAD.decode(encoded.trim_end_matches('=')).unwrap_or_default();
        let colon = pair.iter().position(|byte| *byte == b':');
        let colon = colon.ok_or_else(|| refused("Basic credentials must be NAME:PASSWORD in base64"))?;
        let (sessions, turn) = (Arc::clone(self), Arc::clone(&self.hashing).acquire_owned().await);
        let check = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            // For a user who was added a moment ago. The watcher reports a file that is broken.
            let _ = sessions.reread();
            let account = str::from_utf8(&pair[..colon]).ok().and_then(|it| sessions.users.read().0.get(it).cloned());
            if account.as_ref().unwrap_or(&sessions.decoy).has_password(&pair[colon + 1..]) {
                return account;
            }
            // An unknown name is not logged: it may be a password in the wrong box.
            tracing::warn!(user = account.as_ref().map(|account| &*account.user.name), "a sign-in was refused");
            None
        });
        check.await.ok().flatten().ok_or_else(|| refused("wrong user name or password"))
    }

    fn digest(&self, credential: &Credential<'_>) -> Digest {
        let (Credential::Password(text) | Credential::Token(text)) = credential;
        self.keys.each_ref().map(|key| key.hash_one((std::mem::discriminant(credential), text)))
    }

    fn reread(&self) -> Result<()> {
        // Held from before the file is read, so that an older reading cannot replace a newer one.
        let known = self.users.upgradable_read();
        let users = Users::read(&self.path)?;
        if users != *known {
            tracing::info!(users = users.0.len(), "the file of users has changed");
            *parking_lot::RwLockUpgradableReadGuard::upgrade(known) = users;
        }
        Ok(())
    }
}

async fn watch(sessions: Weak<Sessions>) {
    let mut last_error = None;
    while let Some(sessions) = sessions.upgrade() {
        let error = tokio::task::spawn_blocking(move || sessions.reread()).await.ok().and_then(Result::err);
        if let Some(error) = error.as_ref().filter(|_| error != last_error) {
            tracing::error!("{error}; the users stay as they were");
        }
        last_error = error;
        tokio::time::sleep(REREAD_INTERVAL).await;
    }
}

fn credential(header: Option<&[u8]>) -> Result<Credential<'_>> {
    match header.and_then(|header| str::from_utf8(header).ok()?.split_once(' ')) {
        Some((scheme, text)) if scheme.eq_ignore_ascii_case("basic") => Ok(Credential::Password(text.trim())),
        Some((scheme, text)) if scheme.eq_ignore_ascii_case("bearer") => Ok(Credential::Token(text.trim())),
        _ => Err(refused("this server needs a user name and a password")),
    }
}

fn refused(message: &str) -> Error {
    Error::new(Status::Unauthenticated, message)
}
