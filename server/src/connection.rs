//! Where a command sends its statements: to an engine in this process, or to a server.

use std::path::PathBuf;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use arrow::datatypes::Schema;
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, TryStreamExt};
use quiver_client::{Access, Client, Code};
use quiver_engine::{Engine, Inputs, Rows};
use quiver_model::export::json_field;
use quiver_model::{Error, Result, Status, Value};

use crate::options::EngineOptions;
use crate::{Failure, terminal};

const PASSWORD_VARIABLE: &str = "QUIVER_PASSWORD";

#[derive(clap::Args)]
pub struct ConnectionOptions {
    /// Use the server at grpc://HOST:PORT or grpc+tls://HOST:PORT, and no engine of this process
    #[arg(long, env = "QUIVER_CONNECT", value_name = "URL")]
    connect: Option<String>,
    /// Sign in to the server as this user. The password is in QUIVER_PASSWORD, or else is asked for
    #[arg(long, env = "QUIVER_USER", value_name = "NAME")]
    user: Option<String>,
    /// Trust the certificates in this PEM file, and not the system's
    #[arg(long, env = "QUIVER_TLS_CA", value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// The home of the catalog and managed datasets: a folder, or an s3://, gs:// or az:// URL [default: in memory]
    #[arg(long, env = "QUIVER_STORE", value_name = "DIR|URL")]
    store: Option<String>,
    #[command(flatten)]
    engine: EngineOptions,
}

impl ConnectionOptions {
    pub async fn open(self) -> Result<Connection, Failure> {
        let Some(url) = self.connect else { return Ok(Connection::Embedded(self.engine.open(self.store).await?)) };
        let mut access = Access::default();
        if let Some(path) = self.tls_ca {
            let unreadable = |error| Failure::Usage(format!("cannot read {}: {error}", path.display()));
            access.authorities = Some(std::fs::read(&path).map_err(unreadable)?);
        }
        if let Some(user) = self.user {
            let password = match std::env::var(PASSWORD_VARIABLE) {
                Ok(password) => password,
                Err(_) => terminal::read_password(&user).await.map_err(|error| {
                    Failure::Usage(format!("cannot ask for the password: {error}; set {PASSWORD_VARIABLE}"))
                })?,
            };
            access.credentials = Some((user, password));
        }
        Ok(Connection::Remote(Client::connect_with(&url, &access).await.map_err(from_client)?.into()))
    }
}

pub enum Connection {
    Embedded(Engine),
    Remote(Box<Client>),
}

impl Connection {
    pub async fn remote(url: &str) -> Result<Self> {
        Client::connect(url).await.map(|client| Self::Remote(client.into())).map_err(from_client)
    }

    /// Runs `text`. Its result has no fields if its last statement gives none.
    pub async fn execute(&self, text: &str, inputs: Inputs) -> Result<Rows> {
        match self {
            Self::Embedded(engine) => {
                let request = engine.parse_with(text, &inputs.settings)?;
                Ok(engine.execute(&request, inputs).await?.rows.unwrap_or_else(Rows::none))
            }
            Self::Remote(client) => {
                let mut client = Client::clone(client);
                for (name, value) in &inputs.settings {
                    client.set_header(name, value).map_err(from_client)?;
                }
                let rows = client.execute(text, json_row(&inputs.parameters)?).await.map_err(from_client)?;
                Ok(Rows { schema: rows.schema, batches: rows.batches.map_err(from_client).boxed() })
            }
        }
    }
}

fn json_row(parameters: &[(String, Value)]) -> Result<Option<RecordBatch>> {
    if parameters.is_empty() {
        return Ok(None);
    }
    let (fields, columns): (Vec<_>, Vec<_>) = parameters
        .iter()
        .map(|(name, value)| (json_field(name), Arc::new(StringArray::from(vec![value.to_string()])) as ArrayRef))
        .unzip();
    Ok(Some(RecordBatch::try_new(Arc::new(Schema::new(fields)), columns)?))
}

impl quiver_client::shell::Connection for Connection {
    fn execute_as_json<'a>(&'a self, text: &'a str) -> BoxFuture<'a, quiver_client::Result<quiver_client::Rows>> {
        let to_client = |error: Error| quiver_client::Error { code: Code::Unknown, message: error.message };
        let embedded = async move {
            let settings = vec![("quiver.output".to_owned(), "json".to_owned())];
            let rows = self.execute(text, Inputs { settings, parameters: Vec::new() }).await.map_err(to_client)?;
            Ok(quiver_client::Rows { schema: rows.schema, batches: rows.batches.map_err(to_client).boxed() })
        };
        match self {
            Self::Embedded(_) => embedded.boxed(),
            Self::Remote(client) => client.execute_as_json(text),
        }
    }
}

/// Commands show only the message.
pub fn from_client(error: quiver_client::Error) -> Error {
    Error::new(Status::Unavailable, error.message)
}
