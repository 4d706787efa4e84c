//! The calls that lead to a result: `GetFlightInfo`, `GetSchema`, `ListFlights` and `DoGet`.
//!
//! Clients that have Flight but not Flight SQL may send a request's text as a command or a ticket, and a dataset's name
//! as a path.

use std::sync::Arc;

use arrow_flight::flight_descriptor::DescriptorType;
use arrow_flight::sql::{Any, Command};
use arrow_flight::{FlightDescriptor, FlightEndpoint, FlightInfo, Ticket};
use bytes::Bytes;
use prost::Message;
use quiver_engine::{DEFAULT_DATAVERSE, Inputs, Reply, Request, Rows};
use quiver_model::{Error, Result};
use tonic::Status;

use super::call::Call;
use super::handles::Bound;
use super::status::to_status;
use super::{FlightSql, batches, handles};
use crate::service::Work;
use crate::values::Row;

/// What a descriptor stands for.
pub(super) enum Descriptor {
    Command(Command),
    Text(String),
    Path { dataverse: String, name: String },
}

impl Descriptor {
    pub fn read(descriptor: &FlightDescriptor) -> Result<Self> {
        if descriptor.r#type() == DescriptorType::Path {
            let (dataverse, name) = match descriptor.path.as_slice() {
                [name] => (DEFAULT_DATAVERSE, name),
                [dataverse, name] => (dataverse.as_str(), name),
                _ => return Err(Error::invalid("a path is the name of a dataset, which its dataverse may precede")),
            };
            return Ok(Self::Path { dataverse: dataverse.to_owned(), name: name.clone() });
        }
        let read = match Any::decode(descriptor.cmd.clone()) {
            Ok(message) if message.type_url.starts_with("type.googleapis.com/") => {
                Command::try_from(message).ok().map(Self::Command)
            }
            _ => String::from_utf8(descriptor.cmd.to_vec()).ok().filter(|text| !text.is_empty()).map(Self::Text),
        };
        read.ok_or_else(|| Error::invalid("the descriptor does not hold a Flight SQL command, or a request as text"))
    }
}

enum Question {
    Request(Bound),
    Metadata(Command),
}

impl FlightSql {
    pub(super) async fn info(&self, call: Call, descriptor: FlightDescriptor) -> Result<FlightInfo, Status> {
        let (query, bytes, Reply { rows, changed }) = match self.question(&call, &descriptor).map_err(to_status)? {
            Question::Request(bound) => {
                let (bytes, Bound { request, parameters }) = (bound.weight(), bound);
                let job = self.service.job(&call.user, Work::Request(Arc::clone(&request)));
                let inputs = Inputs { settings: call.settings, parameters };
                (
                    Some(job.id()),
                    bytes,
                    job.run(self.service.engine().execute(&request, inputs)).await.map_err(to_status)?,
                )
            }
            Question::Metadata(command) => {
                let batch = self.metadata(&call, command).await?;
                (None, batch.get_array_memory_size(), Rows::from(batch).into())
            }
        };
        // Clients report this as the statement's row count.
        let records = if rows.is_some() { -1 } else { changed.cast_signed() };
        let rows = rows.unwrap_or_else(Rows::none);
        let schema = batches::schema_bytes(&rows.schema).map_err(to_status)?;
        let ticket = Ticket::new(self.handles.of(&call.user).keep_result(query, rows, bytes));
        Ok(FlightInfo {
            schema,
            endpoint: vec![FlightEndpoint::new().with_ticket(ticket)],
            flight_descriptor: Some(descriptor),
            total_records: records,
            ..FlightInfo::new()
        })
    }

    pub(super) async fn schema(&self, call: Call, descriptor: &FlightDescriptor) -> Result<Bytes, Status> {
        let schema = match self.question(&call, descriptor).map_err(to_status)? {
            Question::Request(Bound { request, .. }) => {
                let schema = self.service.engine().describe(&request, &call.settings);
                self.service.in_turn(schema).await.map_err(to_status)?.result
            }
            Question::Metadata(command) => self.metadata(&call, command).await?.schema(),
        };
        batches::schema_bytes(&schema).map_err(to_status)
    }

    /// Every dataset and view. Their schemas are left to `GetSchema`, which may have to read files.
    pub(super) async fn flights(&self) -> Result<Vec<FlightInfo>> {
        let relations = self.service.engine().list().await?.relations.into_iter();
        let flights = relations.map(|relation| {
            let ticket = Ticket::new(select_all(&relation.dataverse, &relation.name));
            FlightInfo::new()
                .with_descriptor(FlightDescriptor::new_path(vec![relation.dataverse, relation.name]))
                .with_endpoint(FlightEndpoint::new().with_ticket(ticket))
        });
        Ok(flights.collect())
    }

    pub(super) async fn redeem(&self, call: Call, ticket: &[u8]) -> Result<Rows> {
        if handles::is_ticket(ticket) {
            return self.handles.of(&call.user).take_result(ticket);
        }
        let text = str::from_utf8(ticket).map_err(|_| Error::invalid("the ticket is not Quiver's, and is not text"))?;
        let request = self.parse(&call, text)?;
        let reply = self.service.execute(&call.user, &request, Inputs { settings: call.settings, ..Inputs::default() });
        Ok(reply.await?.rows.unwrap_or_else(Rows::none))
    }

    pub(super) fn parse(&self, call: &Call, text: &str) -> Result<Arc<Request>> {
        self.service.engine().parse_with(text, &call.settings)
    }

    fn question(&self, call: &Call, descriptor: &FlightDescriptor) -> Result<Question> {
        let text = match Descriptor::read(descriptor)? {
            Descriptor::Command(Command::CommandPreparedStatementQuery(statement)) => {
                let prepared = self.handles.of(&call.user).prepared(&statement.prepared_statement_handle)?;
                return Ok(Question::Request(Bound::clone(&prepared)));
            }
            Descriptor::Command(Command::CommandStatementQuery(statement)) => statement.query,
            Descriptor::Command(command) => return Ok(Question::Metadata(command)),
            Descriptor::Text(text) => text,
            Descriptor::Path { dataverse, name } => select_all(&dataverse, &name),
        };
        Ok(Question::Request(Bound { request: self.parse(call, &text)?, parameters: Row::new() }))
    }
}

fn select_all(dataverse: &str, name: &str) -> String {
    let quoted = |name: &str| name.replace('\\', r"\\").replace('`', "``");
    format!("FROM `{}`.`{}` AS r SELECT VALUE r", quoted(dataverse), quoted(name))
}
