//! Arrow Flight SQL in front of a [`Service`].
//!
//! A request is carried out in `GetFlightInfo` or `DoPut`, since clients may never fetch the result of a write. Only
//! its last query waits for `DoGet`, the one call that every client can cancel. Nothing is kept per connection.

mod actions;
mod batches;
mod call;
mod door;
mod handles;
mod metadata;
mod parameters;
mod query;
mod rpc;
mod session;
mod sql_info;
mod status;
mod type_info;
mod upload;

use std::convert::Infallible;
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures::StreamExt;
use quiver_model::{Error, Result};
use tonic::transport::Server;

use self::door::Door;
use self::handles::HandlesByUser;
use crate::listener::Listener;
use crate::service::Service;

const SWEEP_INTERVAL: Duration = Duration::from_mins(1);

/// The one catalog. Its schemas are the dataverses.
const CATALOG: &str = quiver_engine::CATALOG_NAME;

/// Answers the connections of `listener` until `stop` completes and the calls then open have ended.
pub async fn serve(service: impl Into<Service>, listener: Listener, stop: impl Future<Output = ()>) -> Result<()> {
    let flight = Arc::new(FlightSql { service: service.into(), handles: HandlesByUser::default() });
    tokio::spawn(sweep(Arc::downgrade(&flight)));
    let door = Door(flight);
    let server = Server::builder();
    let outcome = match listener.split() {
        (sockets, None) => server.serve_with_incoming_shutdown(door, sockets.map(Ok::<_, Infallible>), stop).await,
        (sockets, Some(tls)) => {
            server.serve_with_incoming_shutdown(door, tls.accept(sockets, "h2").map(Ok::<_, Infallible>), stop).await
        }
    };
    outcome.map_err(|error| Error::internal(format!("the server failed: {error}")))
}

async fn sweep(flight: Weak<FlightSql>) {
    loop {
        tokio::time::sleep(SWEEP_INTERVAL).await;
        let Some(flight) = flight.upgrade() else { return };
        flight.handles.drop_expired();
    }
}

struct FlightSql {
    service: Service,
    handles: HandlesByUser,
}
