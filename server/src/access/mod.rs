//! Who is calling, and what they may do. Flight and HTTP share all of it.
//!
//! A password is hashed slowly, once, and buys a token. After that a call costs one look-up in memory. Which files a
//! statement may touch is not decided here, but in storage, where paths are resolved.

mod command;
mod sessions;
pub mod tls;
mod users;

use std::sync::{Arc, LazyLock};

use clap::ValueEnum;
use quiver_engine::Request;
use quiver_model::{Error, Result, Status};

pub use self::command::UserCommand;
pub use self::sessions::Sessions;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Role {
    /// Queries only
    ReadOnly,
    /// Also definitions, writes and COPY
    ReadWrite,
    /// Also sees and cancels the queries of other users
    Admin,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::ReadOnly => "read-only",
            Self::ReadWrite => "read-write",
            Self::Admin => "admin",
        }
    }
}

/// A caller who has been let in.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct User {
    pub name: Arc<str>,
    pub role: Role,
}

impl User {
    /// Every caller of a server that has no users.
    pub fn anonymous() -> Self {
        static NAME: LazyLock<Arc<str>> = LazyLock::new(|| "anonymous".into());
        Self { name: Arc::clone(&NAME), role: Role::Admin }
    }

    /// A request with one statement that is not allowed is refused whole.
    pub fn may_run(&self, request: &Request) -> Result<()> {
        if self.role == Role::ReadOnly { request.require_read_only(READ_ONLY) } else { Ok(()) }
    }

    pub fn may_write(&self) -> Result<()> {
        if self.role == Role::ReadOnly { Err(Error::new(Status::PermissionDenied, READ_ONLY)) } else { Ok(()) }
    }

    pub fn oversees(&self, other: &Self) -> bool {
        self.role == Role::Admin || self.name == other.name
    }
}

const READ_ONLY: &str = "a read-only user may not write, define, drop or copy";
