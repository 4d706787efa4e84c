//! The HTTP listener: the explorer, health, metrics and the list of queries.
//!
//! A handler takes `State<Service>` and `Extension<User>`, and fails with an [`HttpError`].

mod error;
mod guard;

use std::io;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::{delete, get};
use axum::{Extension, Json, Router, middleware};
use futures::StreamExt;
use futures::stream::BoxStream;
use quiver_model::{Error, Result};
use tokio::io::{AsyncRead, AsyncWrite};

pub use self::error::HttpError;
use crate::access::User;
use crate::explorer::{self, Example};
use crate::listener::Listener;
use crate::service::{QueryId, QueryReport, Service};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Answers the connections of `listener` until `stop` completes and the calls then open have ended.
pub async fn serve(
    service: Service,
    listener: Listener,
    examples: Vec<Example>,
    stop: impl Future<Output = ()> + Send + 'static,
) -> Result<()> {
    let gate = guard::Gate { service: service.clone(), is_loopback: listener.is_loopback() };
    let routes = guarded_routes()
        .merge(explorer::routes(&service, examples))
        .layer(middleware::from_fn_with_state(gate, guard::admit))
        .route("/healthz", get(async || "ok\n"))
        .with_state(service);
    let outcome = match listener.split() {
        (sockets, None) => axum::serve(Accepted(sockets), routes).with_graceful_shutdown(stop).await,
        (sockets, Some(tls)) => {
            axum::serve(Accepted(tls.accept(sockets, "http/1.1")), routes).with_graceful_shutdown(stop).await
        }
    };
    outcome.map_err(|error| Error::internal(format!("the HTTP server failed: {error}")))
}

/// Every route here is for signed-in users only.
fn guarded_routes() -> Router<Service> {
    Router::new().route("/metrics", get(metrics)).route("/queries", get(queries)).route("/queries/{id}", delete(cancel))
}

async fn metrics(State(service): State<Service>) -> impl IntoResponse {
    ([(CONTENT_TYPE, OPEN_METRICS)], service.metrics())
}

async fn queries(State(service): State<Service>, Extension(user): Extension<User>) -> Json<Vec<QueryReport>> {
    Json(service.queries(&user))
}

async fn cancel(
    State(service): State<Service>,
    Extension(user): Extension<User>,
    Path(id): Path<QueryId>,
) -> Result<StatusCode, HttpError> {
    service.cancel(&user, id)?;
    Ok(StatusCode::NO_CONTENT)
}

/// Connections without end, in the form that axum takes.
struct Accepted<Io>(BoxStream<'static, Io>);

impl<Io: AsyncRead + AsyncWrite + Unpin + Send + 'static> axum::serve::Listener for Accepted<Io> {
    type Io = Io;
    type Addr = ();

    async fn accept(&mut self) -> (Io, ()) {
        match self.0.next().await {
            Some(connection) => (connection, ()),
            None => std::future::pending().await,
        }
    }

    fn local_addr(&self) -> io::Result<()> {
        Ok(())
    }
}
