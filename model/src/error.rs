//! The one error type, sorted by what the caller should do about it.

use std::fmt;
use std::hash::{Hash, Hasher};

use arrow::error::ArrowError;
use serde::{Deserialize, Serialize};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The gRPC status that an error is reported with.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Status {
    InvalidArgument,
    NotFound,
    AlreadyExists,
    FailedPrecondition,
    ResourceExhausted,
    Aborted,
    Unavailable,
    DeadlineExceeded,
    Cancelled,
    Unauthenticated,
    PermissionDenied,
    /// Always a bug in Quiver.
    Internal,
}

/// A range of bytes in the request's text. All places are equal, so that they never tell two plans apart.
#[derive(Debug, Clone, Copy, Default, Eq, Serialize, Deserialize)]
pub struct Place {
    pub start: usize,
    pub end: usize,
}

impl PartialEq for Place {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Hash for Place {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Error {
    pub status: Status,
    pub message: String,
    /// Where in the request it happened, until the engine turns that into a line and column.
    pub place: Option<Place>,
}

impl Error {
    pub fn new(status: Status, message: impl Into<String>) -> Self {
        Self { status, message: message.into(), place: None }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(Status::InvalidArgument, message)
    }

    pub fn not_found(message: impl Into<String>) -> Self {
        Self::new(Status::NotFound, message)
    }

    pub fn already_exists(message: impl Into<String>) -> Self {
        Self::new(Status::AlreadyExists, message)
    }

    pub fn precondition(message: impl Into<String>) -> Self {
        Self::new(Status::FailedPrecondition, message)
    }

    pub fn exhausted(message: impl Into<String>) -> Self {
        Self::new(Status::ResourceExhausted, message)
    }

    pub fn internal(message: impl Into<String>) -> Self {
        Self::new(Status::Internal, message)
    }

    /// Gives the error a place, unless it has a more exact one.
    #[must_use]
    pub fn at(mut self, place: Place) -> Self {
        if place.end > 0 {
            self.place.get_or_insert(place);
        }
        self
    }

    /// Says what was being done, ahead of what went wrong.
    #[must_use]
    pub fn context(mut self, context: impl fmt::Display) -> Self {
        self.message = format!("{context}: {}", self.message);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        match error {
            ArrowError::ArithmeticOverflow(detail) => Self::invalid(format!("integer overflow: {detail}")),
            ArrowError::OffsetOverflowError(_) => Self::exhausted("a batch of values is larger than 2 GiB"),
            ArrowError::ExternalError(inner) => match inner.downcast::<Self>() {
                Ok(error) => *error,
                Err(other) => Self::internal(other.to_string()),
            },
            other => Self::internal(other.to_string()),
        }
    }
}

/// The tail of a message about the unknown `name`: a near one of `known`, or nothing.
pub fn did_you_mean<S: AsRef<str>>(name: &str, known: impl IntoIterator<Item = S>) -> String {
    const LONGEST_COMPARED: usize = 200;
    if name.len() > LONGEST_COMPARED {
        return String::new();
    }
    let wanted = name.to_lowercase();
    let distances = known.into_iter().map(|it| (strsim::osa_distance(&wanted, &it.as_ref().to_lowercase()), it));
    match distances.min_by_key(|(distance, _)| *distance) {
        Some((distance, near)) if distance <= (name.len() + 1) / 3 => format!("; did you mean `{}`?", near.as_ref()),
        _ => String::new(),
    }
}
