//! `DoAction`: prepared statements, sessions and cancellation, and Quiver's own actions, which answer in JSON.

use arrow_flight::sql::{
    ActionCancelQueryRequest, ActionCancelQueryResult, ActionClosePreparedStatementRequest,
    ActionCreatePreparedStatementRequest, ActionCreatePreparedStatementResult, Any, ProstMessageExt,
};
use arrow_flight::{Action, CancelFlightInfoRequest, CancelFlightInfoResult, CancelStatus, FlightInfo};
use bytes::Bytes;
use prost::Message;
use quiver_model::{Error, Result};
use serde::Serialize;
use tonic::Status;

use super::call::Call;
use super::status::{to_status, unsupported};
use super::{FlightSql, batches, handles, session};

const PREPARE: &str = "CreatePreparedStatement";
const CLOSE: &str = "ClosePreparedStatement";
const SET_OPTIONS: &str = "SetSessionOptions";
const GET_OPTIONS: &str = "GetSessionOptions";
const CLOSE_SESSION: &str = "CloseSession";
const CANCEL_INFO: &str = "CancelFlightInfo";
const CANCEL_INFO_DEPRECATED: &str = "CancelQuery";
const LIST_CATALOG: &str = "quiver.catalog";
const LIST_QUERIES: &str = "quiver.queries";
const CANCEL: &str = "quiver.cancel";

pub(super) const ALL: [(&str, &str); 10] = [
    (PREPARE, "Prepares a statement"),
    (CLOSE, "Releases a prepared statement"),
    (SET_OPTIONS, "Keeps settings for later calls, in cookies"),
    (GET_OPTIONS, "Gives the catalog, the schema and the settings in force"),
    (CLOSE_SESSION, "Forgets the session's settings"),
    (CANCEL_INFO, "Cancels the query behind a FlightInfo"),
    (CANCEL_INFO_DEPRECATED, "The older form of CancelFlightInfo"),
    (LIST_CATALOG, "Lists the dataverses, datasets, views, graphs and functions, as JSON"),
    (LIST_QUERIES, "Lists the requests that are queued or running, as JSON"),
    (CANCEL, "Cancels the request whose id is the body, in decimal"),
];

#[derive(Default)]
pub(super) struct Outcome {
    pub bodies: Vec<Vec<u8>>,
    pub cookies: Vec<String>,
}

impl Outcome {
    pub fn of(message: &impl Message) -> Self {
        Self { bodies: vec![message.encode_to_vec()], cookies: Vec::new() }
    }

    fn json(value: &impl Serialize) -> Result<Self> {
        let body = serde_json::to_vec(value).map_err(|error| Error::internal(error.to_string()))?;
        Ok(Self { bodies: vec![body], cookies: Vec::new() })
    }
}

impl FlightSql {
    pub(super) async fn action(&self, call: Call, action: Action) -> Result<Outcome, Status> {
        let Action { r#type: name, body } = action;
        self.known_action(&call, &name, body).await.map_err(to_status)?.ok_or_else(|| unsupported(&name))
    }

    async fn known_action(&self, call: &Call, name: &str, body: Bytes) -> Result<Option<Outcome>> {
        Ok(Some(match name {
            PREPARE => {
                let ActionCreatePreparedStatementRequest { query, .. } = unpack(body)?;
                Outcome::of(&self.prepare(call, &query).await?.as_any())
            }
            CLOSE => {
                let ActionClosePreparedStatementRequest { prepared_statement_handle } = unpack(body)?;
                self.handles.of(&call.user).close(&prepared_statement_handle);
                Outcome::default()
            }
            SET_OPTIONS => session::set(decode(body)?),
            GET_OPTIONS => session::get(call),
            CLOSE_SESSION => session::close(call),
            CANCEL_INFO => {
                let CancelFlightInfoRequest { info } = decode(body)?;
                Outcome::of(&CancelFlightInfoResult::new(self.cancel(call, &info.unwrap_or_default())?))
            }
            CANCEL_INFO_DEPRECATED => {
                let ActionCancelQueryRequest { info } = unpack(body)?;
                // The two enumerations have the same numbers.
                Outcome::of(&ActionCancelQueryResult { result: self.cancel(call, &decode(info)?)?.into() }.as_any())
            }
            LIST_CATALOG => Outcome::json(&self.service.engine().list().await?)?,
            LIST_QUERIES => Outcome::json(&self.service.queries(&call.user))?,
            CANCEL => {
                let id = str::from_utf8(&body).ok().and_then(|digits| digits.trim().parse().ok());
                self.service
                    .cancel(&call.user, id.ok_or_else(|| Error::invalid("the body must be the id of a query"))?)?;
                Outcome::default()
            }
            _ => return Ok(None),
        }))
    }

    async fn prepare(&self, call: &Call, text: &str) -> Result<ActionCreatePreparedStatementResult> {
        let request = self.parse(call, text)?;
        let described = self.service.in_turn(self.service.engine().describe(&request, &call.settings)).await?;
        Ok(ActionCreatePreparedStatementResult {
            dataset_schema: batches::schema_bytes(&described.result)?,
            parameter_schema: batches::schema_bytes(&described.parameters)?,
            prepared_statement_handle: self.handles.of(&call.user).prepare(request),
        })
    }

    fn cancel(&self, call: &Call, info: &FlightInfo) -> Result<CancelStatus> {
        let ticket = info.endpoint.first().and_then(|endpoint| endpoint.ticket.as_ref());
        let ticket = &ticket.ok_or_else(|| Error::invalid("the FlightInfo has no ticket"))?.ticket;
        if self.handles.of(&call.user).take_result(ticket).is_err() {
            let query = handles::query_of(ticket);
            self.service
                .cancel(&call.user, query.ok_or_else(|| Error::not_found("the ticket stands for no query"))?)?;
        }
        Ok(CancelStatus::Cancelled)
    }
}

fn decode<M: Message + Default>(body: Bytes) -> Result<M> {
    M::decode(body).map_err(|error| Error::invalid(format!("cannot read the action's body: {error}")))
}

/// Flight SQL wraps its own messages in `Any`, but not those of Flight.
fn unpack<M: ProstMessageExt>(body: Bytes) -> Result<M> {
    let message = Any::decode(body).ok().and_then(|message| message.unpack().ok().flatten());
    message.ok_or_else(|| Error::invalid(format!("the action's body is not a {}", M::type_url())))
}
