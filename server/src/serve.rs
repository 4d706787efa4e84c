//! `quiver serve`.

use std::path::PathBuf;
use std::time::Duration;

use futures::FutureExt;
use quiver_cluster::Pool;
use quiver_engine::{Config, Engine};
use quiver_model::Result;

use crate::access::Sessions;
use crate::access::tls::{Tls, TlsOptions};
use crate::listener::{Listener, resolve};
use crate::local_workers::LocalWorkers;
use crate::options::{ClusterOptions, EngineOptions};
use crate::service::{Limits, Service};
use crate::{Failure, flight, http, terminal};

/// How long open calls may go on after the signal to stop.
const GRACE: Duration = Duration::from_secs(2);
const LONGEST_TOKEN_LIFETIME: Duration = Duration::from_hours(366 * 24);

#[derive(clap::Args)]
pub struct Arguments {
    /// The address to listen on; port 0 picks a free one
    #[arg(long, env = "QUIVER_LISTEN", value_name = "HOST:PORT", default_value = "127.0.0.1:50051")]
    listen: String,
    /// Also serve the explorer, /healthz, /metrics and /queries at this address
    #[arg(long, env = "QUIVER_HTTP", value_name = "HOST:PORT")]
    http: Option<String>,
    /// The home of the catalog and managed datasets: a folder, or an s3://, gs:// or az:// URL
    #[arg(long, env = "QUIVER_STORE", value_name = "DIR|URL", default_value = "./quiver-data")]
    store: String,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    access: Access,
    #[command(flatten)]
    workers: Workers,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Cluster")]
struct Workers {
    /// Run queries on these workers, each grpc://HOST:PORT or grpc+tls://HOST:PORT
    #[arg(long, env = "QUIVER_WORKERS", value_name = "URL", value_delimiter = ',')]
    workers: Vec<String>,
    /// Start so many workers on this machine, to try a cluster. They share --memory
    #[arg(long, env = "QUIVER_LOCAL_WORKERS", value_name = "N", conflicts_with = "workers")]
    #[arg(value_parser = clap::value_parser!(u8).range(1..))]
    local_workers: Option<u8>,
    #[command(flatten)]
    cluster: ClusterOptions,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Access")]
struct Access {
    /// Let in only the users of this file, which `quiver user add` writes
    #[arg(long, env = "QUIVER_USERS", value_name = "FILE")]
    users: Option<PathBuf>,
    /// How long a sign-in lasts
    #[arg(long, env = "QUIVER_TOKEN_LIFETIME", value_name = "TIME", default_value = "12h", value_parser = lifetime)]
    token_lifetime: Duration,
    #[command(flatten)]
    tls: TlsOptions,
    /// The folders, files, URLs and endpoints that statements may use [default: anything on a loopback address
    /// without --users, and otherwise nothing]
    #[arg(long, env = "QUIVER_ALLOW", value_name = "PREFIX", num_args = 1.., value_delimiter = ',')]
    allow: Vec<String>,
    /// Allow an address other than loopback without --users. Whoever reaches it can read and change every dataset
    #[arg(long, env = "QUIVER_INSECURE", value_parser = clap::builder::BoolishValueParser::new())]
    insecure: bool,
}

pub async fn run(arguments: Arguments, stop: impl Future<Output = ()> + Send + 'static) -> Result<(), Failure> {
    let Arguments { listen, http, store, engine, limits, access, workers } = arguments;
    let tls = access.tls.read()?;
    let sessions = access.users.clone().map(|path| Sessions::open(path, access.token_lifetime)).transpose()?;
    let flight = access.listen("--listen", &listen, tls.clone()).await?;
    let http = match http {
        Some(address) => Some(access.listen("--http", &address, tls).await?),
        None => None,
    };
    let is_loopback = flight.is_loopback() && http.as_ref().is_none_or(Listener::is_loopback);
    let config = access.restrict(engine.config(Some(store)), is_loopback);
    let engine = Engine::open(config.clone()).await?;
    crate::allocator::keep_within(engine.memory_budget());
    let (Workers { mut workers, local_workers, cluster }, mut local) = (workers, None);
    let mut cluster = cluster.access()?;
    if let Some(count) = local_workers {
        let started = local.insert(LocalWorkers::start(count, engine.memory_budget(), &config).await?);
        (workers, cluster.secret) = (started.urls.clone(), Some(started.secret.clone()));
    }
    let mut service = Service::new(engine, sessions, limits);
    if !workers.is_empty() {
        service = service.with_pool(Pool::connect(&workers, cluster).await?);
    }

    terminal::print_line(format_args!("listening on {}", flight.url("grpc", "grpc+tls")?))?;
    if let Some(http) = &http {
        terminal::print_line(format_args!("explorer on {}", http.url("http", "https")?))?;
    }
    let stop = stop.shared();
    let overdue = stop.clone().then(|()| tokio::time::sleep(GRACE));
    let flight = flight::serve(service.clone(), flight, stop.clone());
    let http = async {
        match http {
            Some(listener) => http::serve(service, listener, Vec::new(), stop).await,
            None => Ok(()),
        }
    };
    tokio::select! {
        outcome = futures::future::try_join(flight, http) => drop(outcome?),
        () = overdue => tracing::warn!("stopping with connections still open"),
    }
    Ok(())
}

impl Access {
    async fn listen(&self, option: &str, address: &str, tls: Option<Tls>) -> Result<Listener, Failure> {
        let found = resolve(option, address).await?;
        if found.iter().any(|address| !address.ip().is_loopback()) {
            if self.users.is_none() && !self.insecure {
                return Err(Failure::Usage(format!(
                    "{address} is not a loopback address, and whoever reaches it could read and change every dataset; \
                     pass --insecure to allow that, or --users FILE to ask for passwords"
                )));
            }
            if self.users.is_some() && tls.is_none() {
                tracing::warn!("without --tls-cert, passwords reach {address} unencrypted");
            }
        }
        Ok(Listener::bind(address, &found, tls).await?)
    }

    fn restrict(self, config: Config, is_loopback: bool) -> Config {
        let is_open = self.allow.is_empty() && is_loopback && self.users.is_none();
        let private = [self.users, self.tls.tls_key].into_iter().flatten().map(|path| path.display().to_string());
        Config { allow: (!is_open).then_some(self.allow), private: private.collect(), ..config }
    }
}

fn lifetime(text: &str) -> Result<Duration, &'static str> {
    let time = humantime::parse_duration(text).ok().filter(|time| !time.is_zero() && *time <= LONGEST_TOKEN_LIFETIME);
    time.ok_or("expected a time such as 30m or 12h, of at most a year")
}
