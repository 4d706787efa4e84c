//! Reaching a server: its address, TLS and credentials.

use std::fmt;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use tonic::Code;
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};

use crate::{Error, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// What a server may ask of its clients.
#[derive(Clone, Default)]
pub struct Access {
    /// A user's name and password.
    pub credentials: Option<(String, String)>,
    /// The certificates, in PEM, that `grpc+tls://` trusts in place of the system's.
    pub authorities: Option<Vec<u8>>,
}

/// Leaves out the password.
impl fmt::Debug for Access {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let user = self.credentials.as_ref().map(|(user, _)| user);
        formatter.debug_struct("Access").field("user", &user).finish_non_exhaustive()
    }
}

impl Access {
    pub(crate) fn basic_header(&self) -> Option<AsciiMetadataValue> {
        let (user, password) = self.credentials.as_ref()?;
        let header = format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{password}")));
        let mut header: AsciiMetadataValue = header.parse().expect("base64 is ASCII");
        header.set_sensitive(true);
        Some(header)
    }

    pub(crate) async fn channel(&self, url: &str) -> Result<Channel> {
        let invalid = |message: &str| Error::new(Code::InvalidArgument, message);
        if url.contains('@') {
            return Err(invalid("a user or a password cannot be part of the server's URL"));
        }
        let malformed = || invalid(&format!("`{url}` is not of the form grpc://HOST:PORT or grpc+tls://HOST:PORT"));
        let endpoint =
            |scheme, address| Endpoint::from_shared(format!("{scheme}://{address}")).map_err(|_| malformed());
        let endpoint = match url.split_once("://").ok_or_else(malformed)? {
            ("grpc" | "grpc+tcp", _) if self.authorities.is_some() => {
                return Err(invalid("a certificate authority was given, but the URL does not begin with grpc+tls://"));
            }
            ("grpc" | "grpc+tcp", address) => endpoint("http", address)?,
            ("grpc+tls", address) => {
                let endpoint = endpoint("https", address)?;
                // The certificate names an IPv6 address without its brackets.
                let host = endpoint.uri().host().unwrap_or_default().trim_matches(['[', ']']);
                let tls = ClientTlsConfig::new().domain_name(host).timeout(CONNECT_TIMEOUT);
                let tls = match &self.authorities {
                    Some(pem) => tls.ca_certificate(Certificate::from_pem(pem)),
                    None => tls.with_native_roots(),
                };
                endpoint.tls_config(tls).map_err(|error| Error::unreachable(url, &error))?
            }
            _ => return Err(malformed()),
        };
        endpoint.connect_timeout(CONNECT_TIMEOUT).connect().await.map_err(|error| Error::unreachable(url, &error))
    }
}
