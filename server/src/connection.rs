//! Where a command sends its statements: to an engine in this process, or to a server.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use arrow::datatypes::Schema;
use futures::{StreamExt, TryStreamExt};
use quiver_client::Client;
use quiver_engine::{Engine, Inputs, Rows};
use quiver_model::export::json_field;
use quiver_model::{Error, Result, Status, Value};

pub enum Connection {
    Embedded(Engine),
    Remote(Client),
}

impl Connection {
    pub async fn remote(url: &str) -> Result<Self> {
        Client::connect(url).await.map(Self::Remote).map_err(from_client)
    }

    /// Runs `text`. Its result has no fields if its last statement gives none.
    pub async fn execute(&self, text: &str, inputs: Inputs) -> Result<Rows> {
        match self {
            Self::Embedded(engine) => {
                Ok(engine.execute(&engine.parse(text)?, inputs).await?.rows.unwrap_or_else(Rows::none))
            }
            Self::Remote(client) => {
                let mut client = client.clone();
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

/// Commands show only the message.
fn from_client(error: quiver_client::Error) -> Error {
    Error::new(Status::Unavailable, error.message)
}
