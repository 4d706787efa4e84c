//! TLS for both listeners.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use futures::stream::BoxStream;
use futures::{Stream, StreamExt, future};
use quiver_model::{Error, Result};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::server::TlsStream;

const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
const HANDSHAKES_AT_ONCE: usize = 1024;

pub type Connections = BoxStream<'static, TlsStream<TcpStream>>;

#[derive(clap::Args)]
pub struct TlsOptions {
    /// Speak TLS with this PEM certificate, or chain of them
    #[arg(long, env = "QUIVER_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The PEM private key of the certificate
    #[arg(long, env = "QUIVER_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    pub tls_key: Option<PathBuf>,
}

impl TlsOptions {
    pub fn read(&self) -> Result<Option<Tls>> {
        self.tls_cert
            .as_ref()
            .zip(self.tls_key.as_ref())
            .map(|(certificate, key)| Tls::read(certificate, key))
            .transpose()
    }
}

#[derive(Clone)]
pub struct Tls(ServerConfig);

impl Tls {
    /// Both files are PEM. `certificate` may hold a chain, with the server's own first.
    fn read(certificate: &Path, key: &Path) -> Result<Self> {
        let chain = CertificateDer::pem_file_iter(certificate).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let chain = chain.and_then(|chain| if chain.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(chain) });
        let chain = chain.map_err(|error| unreadable("certificate", certificate, &error))?;
        let private = PrivateKeyDer::from_pem_file(key).map_err(|error| unreadable("private key", key, &error))?;
        #[allow(deprecated, reason = "the other provider would add a large C library to the build")]
        let config = ServerConfig::builder_with_provider(Arc::new(ring::default_provider()))
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, private));
        let (certificate, key) = (certificate.display(), key.display());
        config.map(Self).map_err(|error| Error::invalid(format!("cannot use {certificate} with {key}: {error}")))
    }

    /// The connections whose handshake succeeds. `protocol` is the name that ALPN agrees on.
    pub fn accept(mut self, sockets: impl Stream<Item = TcpStream> + Send + 'static, protocol: &str) -> Connections {
        self.0.alpn_protocols = vec![protocol.into()];
        let acceptor = TlsAcceptor::from(Arc::new(self.0));
        let handshakes = sockets.map(move |socket| tokio::time::timeout(HANDSHAKE_TIME, acceptor.accept(socket)));
        let outcomes = handshakes.buffer_unordered(HANDSHAKES_AT_ONCE);
        outcomes.filter_map(|outcome| future::ready(outcome.ok().and_then(Result::ok))).boxed()
    }
}

/// The library's own messages would quote the file.
fn unreadable(what: &str, path: &Path, error: &pem::Error) -> Error {
    match error {
        pem::Error::Io(error) => Error::precondition(format!("cannot read {}: {error}", path.display())),
        _ => Error::invalid(format!("{} does not hold a {what} in PEM format", path.display())),
    }
}
