//! The file of users: a line `name:role:hash` for each, where the hash is Argon2id in the PHC format.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use argon2::password_hash::SaltString;
use argon2::{Argon2, PasswordHash, PasswordHasher, PasswordVerifier};
use clap::ValueEnum;
use quiver_model::{Error, Result};

use super::{Role, User};

#[derive(PartialEq, Eq)]
pub(super) struct Account {
    pub user: User,
    hash: String,
}

impl Account {
    pub fn new(name: &str, role: Role, password: &[u8]) -> Result<Self> {
        let salt = SaltString::encode_b64(&rand::random::<[u8; 16]>());
        let hash = salt.and_then(|salt| Ok(Argon2::default().hash_password(password, &salt)?.to_string()));
        let hash = hash.map_err(|error| Error::invalid(format!("cannot hash the password: {error}")))?;
        Ok(Self { user: User { name: name.into(), role }, hash })
    }

    /// Takes tens of milliseconds, on purpose.
    pub fn has_password(&self, password: &[u8]) -> bool {
        PasswordHash::new(&self.hash).is_ok_and(|hash| Argon2::default().verify_password(password, &hash).is_ok())
    }

    /// The errors never quote the line, where a password may have been written by mistake.
    fn parse(line: &str) -> Result<Self, &'static str> {
        let [name, role, hash] = line.splitn(3, ':').collect::<Vec<_>>()[..] else {
            return Err("expected name:role:hash");
        };
        check_name(name)?;
        let role = Role::from_str(role, false).map_err(|_| "the role must be read-only, read-write or admin")?;
        let is_hash = |it: PasswordHash<'_>| it.algorithm.as_str().starts_with("argon2") && it.hash.is_some();
        if !PasswordHash::new(hash).is_ok_and(is_hash) {
            return Err("the hash is not an Argon2 hash; add users with `quiver user add`");
        }
        Ok(Self { user: User { name: name.into(), role }, hash: hash.to_owned() })
    }
}

pub(super) fn check_name(name: &str) -> Result<(), &'static str> {
    let is_unfit = |c: char| c == ':' || c == '#' || c.is_whitespace() || c.is_control();
    if name.is_empty() || name.contains(is_unfit) {
        return Err("a user's name may not be empty, or hold a space, `:` or `#`");
    }
    Ok(())
}

#[derive(Default, PartialEq, Eq)]
pub(super) struct Users(pub BTreeMap<Arc<str>, Arc<Account>>);

impl Users {
    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path)
            .map_err(|error| Error::precondition(format!("cannot read {}: {error}", path.display())))?;
        let mut users = Self::default();
        for (line, number) in text.lines().map(str::trim).zip(1..) {
            let wrong = |problem| Error::invalid(format!("{}, line {number}: {problem}", path.display()));
            if !line.is_empty() && users.add(Account::parse(line).map_err(wrong)?) {
                return Err(wrong("this user is listed twice"));
            }
        }
        Ok(users)
    }

    /// Returns whether it replaced one of the same name.
    pub fn add(&mut self, account: Account) -> bool {
        self.0.insert(Arc::clone(&account.user.name), Arc::new(account)).is_some()
    }

    /// A server that watches the file sees the old one or the new one. A new file is for its owner's eyes only.
    pub fn write(&self, path: &Path) -> Result<()> {
        let replace = || {
            let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
            let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
            for Account { user, hash } in self.0.values().map(Arc::as_ref) {
                writeln!(file, "{}:{}:{hash}", user.name, user.role.name())?;
            }
            if let Ok(old) = path.metadata() {
                file.as_file().set_permissions(old.permissions())?;
            }
            file.as_file().sync_all()?;
            file.persist(&path).map(drop).map_err(|failure| failure.error)
        };
        replace().map_err(|error| Error::precondition(format!("cannot write {}: {error}", path.display())))
    }
}
