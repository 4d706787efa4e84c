//! Errors of files, stores and rows, sorted by what the user should do and given their place.

use std::io::{self, ErrorKind};

use quiver_model::{Error, Status, Value};

/// The version of everything that Quiver writes to a store.
pub(crate) const FORMAT_VERSION: u32 = 1;

pub(crate) fn check_format(format: u32, file: &str) -> Result<(), Error> {
    if format > FORMAT_VERSION {
        return Err(Error::precondition(format!(
            "`{file}` has store format {format}, but this version of Quiver reads only format {FORMAT_VERSION}"
        )));
    }
    Ok(())
}

fn status_of(kind: ErrorKind) -> Status {
    match kind {
        ErrorKind::NotFound | ErrorKind::NotADirectory => Status::NotFound,
        ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => Status::PermissionDenied,
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge | ErrorKind::OutOfMemory => {
            Status::ResourceExhausted
        }
        ErrorKind::IsADirectory | ErrorKind::InvalidFilename | ErrorKind::InvalidInput | ErrorKind::AlreadyExists => {
            Status::InvalidArgument
        }
        _ => Status::Unavailable,
    }
}

pub(crate) fn io_error(error: &io::Error, place: impl std::fmt::Display) -> Error {
    Error::new(status_of(error.kind()), format!("`{place}`: {error}"))
}

/// Of a store's XML answer only the code and the message are kept: the rest may repeat the request, with its token.
pub(crate) fn store_error(error: &object_store::Error, place: &str) -> Error {
    let mut error = whole_store_error(error, place);
    if let Some(end) = ["</Message>", "</Code>"].iter().find_map(|tag| Some(error.message.find(tag)? + tag.len())) {
        error.message.truncate(end);
    }
    error
}

fn whole_store_error(error: &object_store::Error, place: &str) -> Error {
    use object_store::Error as Cause;
    let status = match error {
        Cause::NotFound { .. } => return Error::not_found(format!("`{place}` does not exist")),
        Cause::PermissionDenied { .. } => Status::PermissionDenied,
        Cause::Unauthenticated { .. } => Status::Unauthenticated,
        Cause::InvalidPath { .. } | Cause::UnknownConfigurationKey { .. } => Status::InvalidArgument,
        _ => {
            let mut causes = std::iter::successors(Some(error as &dyn std::error::Error), |cause| cause.source());
            match causes.find_map(|cause| cause.downcast_ref::<io::Error>()) {
                Some(cause) => status_of(cause.kind()),
                None => status_of_refusal(&error.to_string()),
            }
        }
    };
    let is_remote = place.contains("://");
    let cause = match status {
        Status::PermissionDenied | Status::Unauthenticated if is_remote => {
            "the store refused the credentials, which are wrong, have expired or do not allow this: "
        }
        Status::Unavailable if is_remote => "the store is not available: ",
        _ => "",
    };
    Error::new(status, format!("`{place}`: {cause}{error}"))
}

/// A refused listing gives its HTTP status only as text.
fn status_of_refusal(message: &str) -> Status {
    let statuses = [
        ("401 Unauthorized", Status::Unauthenticated),
        ("ExpiredToken", Status::Unauthenticated),
        ("InvalidToken", Status::Unauthenticated),
        ("403 Forbidden", Status::PermissionDenied),
        ("404 Not Found", Status::NotFound),
    ];
    statuses.iter().find(|(text, _)| message.contains(text)).map_or(Status::Unavailable, |(_, status)| *status)
}

/// An error in a batch, whose own place among all the rows is known only later.
#[derive(Debug)]
pub(crate) struct RowError {
    row: Option<usize>,
    error: Error,
}

impl RowError {
    pub fn new(row: usize, error: Error) -> Self {
        Self { row: Some(row), error }
    }

    /// The error, given how many rows came before its batch. Rows count from 1.
    pub fn after(self, earlier_rows: usize) -> Error {
        match self.row {
            Some(row) => self.error.context(format_args!("row {}", earlier_rows + row + 1)),
            None => self.error,
        }
    }
}

impl From<Error> for RowError {
    fn from(error: Error) -> Self {
        Self { row: None, error }
    }
}

/// A value as JSON, cut short if it is long.
pub(crate) fn excerpt(value: &Value) -> String {
    const LONGEST: usize = 80;
    let text = value.to_string();
    if text.len() > LONGEST { format!("{}…", &text[..text.floor_char_boundary(LONGEST)]) } else { text }
}
