//! Connections to workers, and the threads that serve them.
//!
//! These threads run no query. So however busy a process is, it answers pings, and silence means that it is gone.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use arrow_flight::Action;
use arrow_flight::flight_service_client::FlightServiceClient;
use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryStreamExt};
use http::{HeaderValue, Request, Response};
use parking_lot::Mutex;
use quiver_model::{Error, Result};
use quiver_storage::shared::{Peers, Read, Reply};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::runtime::{Handle, Runtime};
use tonic::Code;
use tonic::body::Body;
use tonic::codegen::Service;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};
use url::Url;

use crate::protocol::{READ, SECRET_HEADER, VERSION, VERSION_HEADER, decode, encode, unavailable};

pub const PING_INTERVAL: Duration = Duration::from_secs(1);
/// A process that leaves a ping unanswered for this long is taken for lost.
pub const PING_TIMEOUT: Duration = Duration::from_secs(4);
/// What a sender may be ahead of its reader by.
pub const STREAM_WINDOW: u32 = 2 << 20;
/// The largest there is, so that streams which wait never hold up the others.
pub const CONNECTION_WINDOW: u32 = i32::MAX as u32;
/// In the message about a worker that answers, but will not serve.
pub const REFUSES: &str = "refuses this cluster";
/// Plans and values are walked recursively.
const STACK_BYTES: usize = 64 << 20;

/// What the processes of one cluster have in common.
#[derive(Clone, Default)]
pub struct Access {
    pub secret: Option<String>,
    /// The certificates, in PEM, that `grpc+tls://` trusts in place of the system's.
    pub authorities: Option<Vec<u8>>,
}

pub struct Network {
    pub threads: Handle,
    pub secret: Option<HeaderValue>,
    authorities: Option<Vec<u8>>,
    runtime: Mutex<Option<Runtime>>,
    channels: Mutex<HashMap<String, Channel>>,
}

impl Network {
    pub fn start(Access { secret, authorities }: Access) -> Result<Arc<Self>> {
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        runtime.worker_threads(cores().max(2)).thread_name("network").thread_stack_size(STACK_BYTES).enable_all();
        let runtime = runtime.build().map_err(|error| Error::exhausted(format!("cannot start threads: {error}")))?;
        let mut secret = secret.and_then(|secret| HeaderValue::try_from(hex::encode(secret)).ok());
        secret.iter_mut().for_each(|secret| secret.set_sensitive(true));
        let (threads, runtime) = (runtime.handle().clone(), Mutex::new(Some(runtime)));
        Ok(Arc::new(Self { threads, secret, authorities, runtime, channels: Mutex::default() }))
    }

    /// Cuts every connection.
    pub async fn close(&self) {
        let runtime = self.runtime.lock().take();
        tokio::task::spawn_blocking(|| runtime.map(|it| it.shutdown_timeout(PING_INTERVAL))).await.ok();
    }

    /// It connects when it is first used, and again after a failure.
    pub fn link(&self, worker: &str) -> Result<Link> {
        let mut channels = self.channels.lock();
        if !channels.contains_key(worker) {
            let _on_own_threads = self.threads.enter();
            channels.insert(worker.to_owned(), self.endpoint(worker)?.connect_lazy());
        }
        Ok(Link { channel: channels[worker].clone(), secret: self.secret.clone() })
    }

    fn endpoint(&self, worker: &str) -> Result<Endpoint> {
        let url = parse_url(worker)?;
        let (host, is_tls) = (url.host_str().unwrap_or_default(), url.scheme() == "grpc+tls");
        let address = format!("{}://{}", if is_tls { "https" } else { "http" }, url.authority());
        let unusable = |error| Error::invalid(format!("cannot use the worker {worker}: {}", causes(&error)));
        let mut endpoint = Endpoint::from_shared(address).map_err(unusable)?;
        if is_tls {
            let tls = ClientTlsConfig::new().domain_name(host.trim_matches(['[', ']'])).timeout(PING_TIMEOUT);
            let tls = match &self.authorities {
                Some(pem) => tls.ca_certificate(Certificate::from_pem(pem)),
                None => tls.with_native_roots(),
            };
            endpoint = endpoint.tls_config(tls).map_err(unusable)?;
        }
        Ok(endpoint
            .connect_timeout(PING_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT)
            .keep_alive_while_idle(true)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW))
    }

    /// The bodies of an action's results.
    pub async fn act(&self, worker: &str, action: &str, body: Bytes) -> Result<BoxStream<'static, Result<Bytes>>> {
        let mut client = FlightServiceClient::new(self.link(worker)?).max_decoding_message_size(usize::MAX);
        let results = client.do_action(Action::new(action, body)).await.map_err(|status| failure(worker, &status))?;
        let worker = worker.to_owned();
        Ok(results.into_inner().map_ok(|result| result.body).map_err(move |status| failure(&worker, &status)).boxed())
    }

    /// An action with one result. It goes on whether or not the future is polled.
    pub fn call<T: DeserializeOwned + Send + 'static>(
        self: &Arc<Self>,
        worker: &str,
        action: &'static str,
        message: &impl Serialize,
    ) -> BoxFuture<'static, Result<T>> {
        let (network, worker, body) = (Arc::clone(self), worker.to_owned(), encode(message));
        let call = self.threads.spawn(async move {
            let results: Vec<_> = network.act(&worker, action, body?).await?.try_collect().await?;
            decode(results.first().ok_or_else(|| hung_up(&worker))?)?
        });
        call.map(|outcome| outcome.unwrap_or_else(|_| Err(unavailable("this process is stopping")))).boxed()
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        self.runtime.get_mut().take().into_iter().for_each(Runtime::shutdown_background);
    }
}

/// A worker's way to its peers.
#[derive(Clone)]
pub struct Neighbours(pub Arc<Network>);

impl Peers for Neighbours {
    fn ask(&self, member: &str, read: &Read) -> BoxFuture<'static, Result<Reply>> {
        self.0.call(member, READ, read)
    }
}

impl fmt::Debug for Neighbours {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Neighbours")
    }
}

/// A channel whose every call carries the version and the secret.
#[derive(Clone)]
pub struct Link {
    channel: Channel,
    secret: Option<HeaderValue>,
}

impl Service<Request<Body>> for Link {
    type Response = Response<Body>;
    type Error = tonic::transport::Error;
    type Future = <Channel as Service<Request<Body>>>::Future;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.channel.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        request.headers_mut().insert(VERSION_HEADER, HeaderValue::from_static(VERSION));
        if let Some(secret) = &self.secret {
            request.headers_mut().insert(SECRET_HEADER, secret.clone());
        }
        self.channel.call(request)
    }
}

pub fn parse_url(worker: &str) -> Result<Url> {
    let is_plain =
        |url: &Url| url.port().is_some() && format!("{}://{}", url.scheme(), url.authority()) == url.as_str();
    let url =
        Url::parse(worker.trim_end_matches('/')).ok().filter(|url| is_plain(url) && !url.authority().contains('@'));
    let malformed =
        || Error::invalid(format!("`{worker}` is not of the form grpc://HOST:PORT or grpc+tls://HOST:PORT"));
    url.filter(|url| matches!(url.scheme(), "grpc" | "grpc+tls")).ok_or_else(malformed)
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub fn hung_up(worker: &str) -> Error {
    unavailable(format!("the worker {worker} hung up"))
}

/// A worker's own errors travel as results, so a status is about the connection.
fn failure(worker: &str, status: &tonic::Status) -> Error {
    match status.code() {
        Code::Unauthenticated | Code::FailedPrecondition | Code::Unimplemented => {
            unavailable(format!("the worker {worker} {REFUSES}: {}", status.message()))
        }
        _ => {
            let cause = std::error::Error::source(status).map_or_else(|| status.message().to_owned(), causes);
            unavailable(format!("the worker {worker} cannot be reached: {cause}"))
        }
    }
}

/// The last of a chain of errors, which is the only one that says much.
fn causes(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), causes)
}
