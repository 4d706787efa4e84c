//! What comes with every call: its user and its settings.

use tonic::metadata::KeyAndValueRef;
use tonic::{Request, Status};

use super::session;
use crate::access::User;

pub(super) type Settings = Vec<(String, String)>;

pub(super) struct Call {
    pub user: User,
    /// The session's options, then the `quiver.*` headers. A later one overrides an earlier one.
    pub settings: Settings,
}

impl Call {
    pub fn of<T>(request: Request<T>) -> Result<(Self, T), Status> {
        let (headers, mut extensions, message) = request.into_parts();
        let user = extensions.remove().ok_or_else(|| Status::internal("a call was not authenticated"))?;
        let mut settings = session::options(&headers);
        for header in headers.iter() {
            if let KeyAndValueRef::Ascii(name, value) = header
                && name.as_str().starts_with("quiver.")
            {
                let value =
                    value.to_str().map_err(|_| Status::invalid_argument(format!("header `{name}` is not ASCII")))?;
                settings.push((name.to_string(), value.to_owned()));
            }
        }
        Ok((Self { user, settings }, message))
    }

    pub fn setting(&self, name: &str) -> Option<&str> {
        self.settings.iter().rev().find(|(own, _)| own == name).map(|(_, value)| value.as_str())
    }
}
