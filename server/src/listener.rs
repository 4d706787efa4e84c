//! A bound port, with or without TLS.

use std::time::Duration;

use futures::StreamExt;
use futures::stream::BoxStream;
use tokio::net::{TcpListener, TcpStream};
use tonic::transport::server::TcpIncoming;

use crate::access::tls::Tls;

/// After this long a silence the client is probed, so that one whose machine is gone does not hold a query for ever.
const KEEPALIVE: Duration = Duration::from_mins(1);
/// After a failure to accept, which mostly means that the process is out of files.
const PAUSE: Duration = Duration::from_millis(100);

pub struct Listener {
    pub tcp: TcpListener,
    pub tls: Option<Tls>,
}

impl From<TcpListener> for Listener {
    fn from(tcp: TcpListener) -> Self {
        Self { tcp, tls: None }
    }
}

impl Listener {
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
