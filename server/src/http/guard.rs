//! What a call must pass before it reaches a route.
//!
//! A browser lends its passwords, and its place on the loopback address, to any page that it shows. So a call must
//! also not have come from another site.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue};
use axum::middleware::Next;
use axum::response::Response;
use quiver_model::{Error, Status};

use super::HttpError;
use crate::service::Service;

#[derive(Clone)]
pub(super) struct Gate {
    pub service: Service,
    pub is_loopback: bool,
}

pub(super) async fn admit(State(gate): State<Gate>, mut request: Request, next: Next) -> Result<Response, HttpError> {
    let headers = request.headers();
    if is_from_another_site(headers) {
        return Err(Error::new(Status::PermissionDenied, "a page of another site may not call this server").into());
    }
    // Another site can make its own name resolve to the loopback address.
    if gate.is_loopback && !gate.service.has_users() && !headers.get(HOST).is_none_or(names_loopback) {
        let message = "without --users, this server must be called `localhost` or by a loopback address";
        return Err(Error::new(Status::PermissionDenied, message).into());
    }
    let user = gate.service.authenticate(headers.get(AUTHORIZATION).map(HeaderValue::as_bytes)).await?;
    request.extensions_mut().insert(user);
    Ok(next.run(request).await)
}

fn is_from_another_site(headers: &HeaderMap) -> bool {
    let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    text(ORIGIN).is_some_and(|origin| origin.split_once("://").is_none_or(|(_, host)| Some(host) != text(HOST)))
}

fn names_loopback(host: &HeaderValue) -> bool {
    Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
        let address = authority.host().trim_matches(['[', ']']).parse::<IpAddr>();
        authority.host().eq_ignore_ascii_case("localhost") || address.is_ok_and(|address| address.is_loopback())
    })
}
