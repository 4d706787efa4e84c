//! The explorer: the page in `clients/explorer`, and the two calls that it makes.
//!
//! The page learns all that it shows by ordinary requests, so it can see and do just what its user can.

mod query;

use std::net::IpAddr;

use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::HeaderValue;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, HOST, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
    X_FRAME_OPTIONS,
};
use axum::http::uri::Authority;
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use axum::{Json, Router};
use quiver_model::{Error, Status};
use serde::Serialize;
use serde_json::json;

use crate::http::HttpError;
use crate::service::Service;

macro_rules! page_file {
    ($path:literal) => {
        include_str!(concat!("../../../clients/explorer/", $path))
    };
}

const MAX_REQUEST_BYTES: usize = 16 << 20;

/// A request that the page offers to run. It runs the first when it opens.
#[derive(Clone, Serialize)]
pub struct Example {
    pub title: &'static str,
    pub text: &'static str,
}

pub fn routes(service: &Service, examples: Vec<Example>) -> Router<Service> {
    let about = json!({"version": env!("CARGO_PKG_VERSION"), "examples": examples});
    Router::new()
        .route("/", get(page))
        .route("/explorer/explorer.js", file("text/javascript; charset=utf-8", page_file!("dist/explorer.js")))
        .route("/explorer/explorer.css", file("text/css; charset=utf-8", page_file!("dist/explorer.css")))
        .route("/explorer/licenses.txt", file("text/plain; charset=utf-8", page_file!("dist/licenses.txt")))
        .route("/explorer/icon.svg", file("image/svg+xml", page_file!("src/icon.svg")))
        .route("/explorer/about", get(Json(about)))
        .route("/explorer/query", post(query::run).layer(DefaultBodyLimit::max(MAX_REQUEST_BYTES)))
        .route_layer(middleware::from_fn_with_state(service.clone(), keep_from_other_sites))
}

fn file(media_type: &'static str, text: &'static str) -> MethodRouter<Service> {
    get(([(CONTENT_TYPE, media_type)], text))
}

async fn page() -> impl IntoResponse {
    // The editor writes a style sheet of its own, and marks it with this. Browsers set style attributes as they edit.
    let nonce = format!("{:032x}", rand::random::<u128>());
    let policy = format!(
        "default-src 'none'; script-src 'self'; style-src 'self' 'nonce-{nonce}'; style-src-attr 'unsafe-inline'; \
         img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
         require-trusted-types-for 'script'"
    );
    ([(CONTENT_SECURITY_POLICY, policy)], Html(page_file!("src/index.html").replace("NONCE", &nonce)))
}

/// The listener has refused other origins by now. That leaves a site that points its own name at this server, which a
/// password stops, as browsers keep one for each name. Without passwords, only names that no site can own will do.
async fn keep_from_other_sites(
    State(service): State<Service>,
    request: Request,
    next: Next,
) -> Result<Response, HttpError> {
    if !service.has_users() && !request.headers().get(HOST).is_none_or(is_address_or_localhost) {
        let message = "without --users, the explorer must be opened by its IP address or as `localhost`";
        return Err(Error::new(Status::PermissionDenied, message).into());
    }
    let headers = [
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (X_FRAME_OPTIONS, "DENY"),
        (REFERRER_POLICY, "same-origin"),
        (CACHE_CONTROL, "no-store"),
    ];
    Ok((headers, next.run(request).await).into_response())
}

fn is_address_or_localhost(host: &HeaderValue) -> bool {
    Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
        let name = authority.host();
        name.eq_ignore_ascii_case("localhost") || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_host_that_no_site_can_own_is_trusted() {
        let is_trusted = |host| is_address_or_localhost(&HeaderValue::from_static(host));
        assert!(["localhost", "LOCALHOST:80", "192.0.2.7:8080", "[::1]:8080"].into_iter().all(is_trusted));
        assert!(!["example.com", "localhost.example.com", "127.0.0.1.example.com:80", ""].into_iter().any(is_trusted));
    }
}
