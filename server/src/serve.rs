//! `quiver serve`.

use std::net::SocketAddr;
use std::time::Duration;

use futures::FutureExt;
use quiver_model::{Error, Result};
use tokio::net::{TcpListener, lookup_host};

use crate::options::EngineOptions;
use crate::{Failure, flight, terminal};

/// How long open calls may go on after the signal to stop.
const GRACE: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Arguments {
    /// The address to listen on; port 0 picks a free one
    #[arg(long, env = "QUIVER_LISTEN", value_name = "HOST:PORT", default_value = "127.0.0.1:50051")]
    listen: String,
    /// Allow an address other than loopback. Whoever reaches it can read and write all that this process can
    #[arg(long, env = "QUIVER_INSECURE", value_parser = clap::builder::BoolishValueParser::new())]
    insecure: bool,
    /// The home of the catalog and managed datasets: a folder, or an s3://, gs:// or az:// URL
    #[arg(long, env = "QUIVER_STORE", value_name = "DIR|URL", default_value = "./quiver-data")]
    store: String,
    #[command(flatten)]
    engine: EngineOptions,
}

pub async fn run(arguments: Arguments, stop: impl Future<Output = ()>) -> Result<(), Failure> {
    let Arguments { listen, insecure, store, engine } = arguments;
    let addresses = lookup_host(&listen).await;
    let addresses: Vec<_> = addresses.map_err(|error| Failure::Usage(format!("--listen {listen}: {error}")))?.collect();
    if !insecure && addresses.iter().any(|address| !address.ip().is_loopback()) {
        return Err(Failure::Usage(format!(
            "{listen} is not a loopback address, and whoever reaches it could read and write all that this process \
             can; pass --insecure to allow that"
        )));
    }
    let (listener, url) =
        bind(&addresses).await.map_err(|error| error.context(format!("cannot listen on {listen}")))?;
    let engine = engine.open(Some(store)).await?;
    terminal::print_line(format_args!("listening on {url}"))?;

    let stop = stop.shared();
    let overdue = stop.clone().then(|()| tokio::time::sleep(GRACE));
    tokio::select! {
        outcome = flight::serve(engine, listener, stop) => outcome?,
        () = overdue => tracing::warn!("stopping with connections still open"),
    }
    Ok(())
}

/// Listens on the first of `addresses` that is free, and says how clients reach it.
pub async fn bind(addresses: &[SocketAddr]) -> Result<(TcpListener, String)> {
    let failed = |error: std::io::Error| Error::precondition(error.to_string());
    let listener = TcpListener::bind(addresses).await.map_err(failed)?;
    let url = format!("grpc://{}", listener.local_addr().map_err(failed)?);
    Ok((listener, url))
}
