//! A bound port, with or without TLS.

use std::net::SocketAddr;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::BoxStream;
use quiver_model::{Error, Result};
use tokio::net::{TcpListener, TcpStream, lookup_host};
use tonic::transport::server::TcpIncoming;

use crate::Failure;
use crate::access::tls::Tls;

/// After this long a silence the client is probed, so that one whose machine is gone does not hold a query for ever.
const KEEPALIVE: Duration = Duration::from_mins(1);
/// After a failure to accept, which mostly means that the process is out of files.
const PAUSE: Duration = Duration::from_millis(100);

pub struct Listener {
    pub tcp: TcpListener,
    pub tls: Option<Tls>,
}

/// The addresses that the value of `option` stands for.
pub async fn resolve(option: &str, address: &str) -> Result<Vec<SocketAddr>, Failure> {
    Ok(lookup_host(address).await.map_err(|error| Failure::Usage(format!("{option} {address}: {error}")))?.collect())
}

fn failed(error: std::io::Error) -> Error {
    Error::precondition(error.to_string())
}

impl Listener {
    /// Listens on the first of `addresses` that is free. `name` is what the user called them.
    pub async fn bind(name: &str, addresses: &[SocketAddr], tls: Option<Tls>) -> Result<Self> {
        let tcp = TcpListener::bind(addresses)
            .await
            .map_err(|error| failed(error).context(format!("cannot listen on {name}")))?;
        Ok(Self { tcp, tls })
    }

    /// With the scheme that fits.
    pub fn url(&self, plain: &str, encrypted: &str) -> Result<String> {
        let scheme = if self.tls.is_some() { encrypted } else { plain };
        Ok(format!("{scheme}://{}", self.tcp.local_addr().map_err(failed)?))
    }

    /// The same port, watched by the current runtime.
    pub fn moved_here(self) -> Result<Self> {
        Ok(Self { tcp: self.tcp.into_std().and_then(TcpListener::from_std).map_err(failed)?, tls: self.tls })
    }

    pub fn is_loopback(&self) -> bool {
        self.tcp.local_addr().is_ok_and(|address| address.ip().is_loopback())
    }

    /// The sockets as they arrive, and the TLS to speak on them.
    pub fn split(self) -> (BoxStream<'static, TcpStream>, Option<Tls>) {
        // Nagle's algorithm would add 40 ms to each small call.
        let attempts = TcpIncoming::from(self.tcp).with_nodelay(Some(true)).with_keepalive(Some(KEEPALIVE));
        let sockets = attempts.filter_map(|attempt| async {
            if let Err(error) = &attempt {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(PAUSE).await;
            }
            attempt.ok()
        });
        (sockets.boxed(), self.tls)
    }
}
