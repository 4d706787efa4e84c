//! The explorer of the demo, with its example queries.

use std::net::{Ipv4Addr, SocketAddr};

use quiver_model::Result;

use crate::explorer::Example;
use crate::http;
use crate::listener::Listener;
use crate::service::Service;

/// Parted by blank lines. Each has its title in a comment.
const EXAMPLES: &str = include_str!("examples.sqlpp");

#[derive(clap::Args)]
pub struct ExplorerOption {
    /// Serve the explorer at this loopback address, and go on serving even without a terminal [default: a free port]
    #[arg(long, env = "QUIVER_HTTP", value_name = "HOST:PORT", value_parser = loopback)]
    http: Option<SocketAddr>,
}

impl ExplorerOption {
    pub fn is_given(&self) -> bool {
        self.http.is_some()
    }

    /// Starts to serve, and returns the page's URL.
    pub async fn open(&self, service: Service) -> Result<String> {
        let wanted = self.http.unwrap_or((Ipv4Addr::LOCALHOST, 0).into());
        let listener = Listener::bind(&wanted.to_string(), &[wanted], None).await?;
        let url = listener.url("http", "https")?;
        let examples = EXAMPLES.split("\n\n").filter_map(|example| {
            let title = example.lines().next()?.strip_prefix("-- ")?;
            Some(Example { title, text: example.trim_end() })
        });
        tokio::spawn(http::serve(service, listener, examples.collect(), std::future::pending()));
        Ok(url)
    }
}

/// The demo has no passwords, and may read any file.
fn loopback(text: &str) -> Result<SocketAddr, &'static str> {
    let address = text.replace("localhost", "127.0.0.1").parse::<SocketAddr>().ok();
    address.filter(|address| address.ip().is_loopback()).ok_or("expected a loopback address, such as 127.0.0.1:8080")
}
