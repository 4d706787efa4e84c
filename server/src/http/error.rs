//! An error as an HTTP response.

use axum::Json;
use axum::http::header::WWW_AUTHENTICATE;
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use quiver_model::{Error, Status};
use serde_json::json;

use crate::service::status_name;

/// Its body is `{"status": "NOT_FOUND", "message": "…"}`.
pub struct HttpError(Error);

impl From<Error> for HttpError {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        let Error { status, message, .. } = self.0;
        let code = match status {
            Status::InvalidArgument | Status::FailedPrecondition => StatusCode::BAD_REQUEST,
            Status::NotFound => StatusCode::NOT_FOUND,
            Status::AlreadyExists | Status::Aborted | Status::Cancelled => StatusCode::CONFLICT,
            Status::ResourceExhausted => StatusCode::TOO_MANY_REQUESTS,
            Status::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            Status::DeadlineExceeded => StatusCode::GATEWAY_TIMEOUT,
            Status::Unauthenticated => StatusCode::UNAUTHORIZED,
            Status::PermissionDenied => StatusCode::FORBIDDEN,
            Status::Internal => {
                tracing::error!("{message}");
                StatusCode::INTERNAL_SERVER_ERROR
            }
        };
        let mut response =
            (code, Json(json!({"status": status_name(Some(status)), "message": message}))).into_response();
        if status == Status::Unauthenticated {
            // Makes a browser ask for the password.
            let challenge = HeaderValue::from_static(r#"Basic realm="Quiver", charset="UTF-8""#);
            response.headers_mut().insert(WWW_AUTHENTICATE, challenge);
        }
        response
    }
}
