//! What the server answered instead of a result, or why it could not be asked.

use std::fmt;

use arrow::error::ArrowError;
use arrow_flight::error::FlightError;
use tonic::{Code, Status};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    pub code: Code,
    pub message: String,
}

impl Error {
    pub(crate) fn new(code: Code, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    pub(crate) fn protocol(detail: impl fmt::Display) -> Self {
        Self::new(Code::Internal, format!("unexpected reply from the server: {detail}"))
    }

    /// Names the innermost cause, as the outer ones say only "transport error".
    pub(crate) fn unreachable(url: &str, mut error: &dyn std::error::Error) -> Self {
        while let Some(cause) = error.source() {
            error = cause;
        }
        Self::new(Code::Unavailable, format!("cannot connect to {url}: {error}"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        // Only a failure on the way has a source. The server's own errors do not.
        match std::error::Error::source(&status) {
            Some(cause) => Self::unreachable("the server", cause),
            None => Self::new(status.code(), status.message()),
        }
    }
}

impl From<FlightError> for Error {
    fn from(error: FlightError) -> Self {
        match error {
            FlightError::Tonic(status) => (*status).into(),
            other => Self::protocol(other),
        }
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::protocol(error)
    }
}

impl From<prost::DecodeError> for Error {
    fn from(error: prost::DecodeError) -> Self {
        Self::protocol(error)
    }
}
