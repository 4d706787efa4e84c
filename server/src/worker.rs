//! `quiver worker`.

use std::path::PathBuf;

use futures::StreamExt;
use quiver_cluster::Worker;
use tokio::io::AsyncReadExt;

use crate::access::tls::TlsOptions;
use crate::listener::{Listener, resolve};
use crate::options::{ClusterOptions, EngineOptions};
use crate::{Failure, allocator, terminal};

#[derive(clap::Args)]
pub struct Arguments {
    /// The address to listen on; port 0 picks a free one
    #[arg(long, env = "QUIVER_LISTEN", value_name = "HOST:PORT", default_value = "127.0.0.1:50052")]
    listen: String,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten, next_help_heading = "Access")]
    cluster: ClusterOptions,
    #[command(flatten)]
    tls: TlsOptions,
    /// Users sign in to the server only. A worker that is given this insists on --cluster-secret
    #[arg(long, env = "QUIVER_USERS", value_name = "FILE", requires = "cluster_secret")]
    users: Option<PathBuf>,
    /// Allow an address other than loopback without --cluster-secret. Whoever reaches it can read what it can
    #[arg(long, env = "QUIVER_INSECURE", value_parser = clap::builder::BoolishValueParser::new())]
    insecure: bool,
    /// Stop when standard input closes, as it does when the server that started this worker is gone
    #[arg(long, hide = true)]
    until_input_ends: bool,
}

pub async fn run(arguments: Arguments, stop: impl Future<Output = ()>) -> Result<(), Failure> {
    let Arguments { listen, engine, cluster, tls, users: _, insecure, until_input_ends } = arguments;
    let (access, tls, addresses) = (cluster.access()?, tls.read()?, resolve("--listen", &listen).await?);
    if addresses.iter().any(|address| !address.ip().is_loopback()) {
        if access.secret.is_none() && !insecure {
            return Err(Failure::Usage(format!(
                "{listen} is not a loopback address, and whoever reaches it could read all that this worker can; \
                 pass --insecure to allow that, or --cluster-secret to let in only the cluster"
            )));
        }
        if access.secret.is_some() && tls.is_none() {
            tracing::warn!("without --tls-cert, the cluster secret reaches {listen} unencrypted");
        }
    }
    let listener = Listener::bind(&listen, &addresses, tls).await?;
    let worker = Worker::open(engine.config(None), access).await?;
    allocator::keep_within(worker.memory_budget());
    terminal::print_line(format_args!("listening on {}", listener.url("grpc", "grpc+tls")?))?;
    let stop = async {
        let mut ignored = Vec::new();
        let mut input = tokio::io::stdin();
        tokio::select! {
            () = stop => {}
            _ = input.read_to_end(&mut ignored), if until_input_ends => {}
        }
    };
    match listener.tls.clone() {
        None => worker.serve(|| Ok(listener.moved_here()?.split().0), stop).await?,
        Some(tls) => worker.serve(|| Ok(tls.accept(listener.moved_here()?.split().0, "h2").boxed()), stop).await?,
    }
    Ok(())
}
