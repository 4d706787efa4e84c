//! The catalog as Flight SQL sees it: one catalog, a schema for each dataverse, and a table for each dataset and view.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int32Array, RecordBatch, StringArray};
use arrow::datatypes::{DataType, Field, Schema};
use arrow_flight::error::FlightError;
use arrow_flight::sql::{
    Command, CommandGetCatalogs, CommandGetDbSchemas, CommandGetPrimaryKeys, CommandGetTableTypes, CommandGetTables,
};
use quiver_engine::listing::{Relation, RelationKind};
use quiver_model::{Error, Result};
use tonic::Status;

use super::call::Call;
use super::status::{to_status, unsupported};
use super::{CATALOG, FlightSql, batches, sql_info, type_info};

const TABLE: &str = "TABLE";
const VIEW: &str = "VIEW";

impl FlightSql {
    pub(super) async fn metadata(&self, call: &Call, command: Command) -> Result<RecordBatch, Status> {
        let batch = match command {
            Command::CommandGetSqlInfo(keys) => sql_info::batch(call, keys.info).map_err(failed),
            Command::CommandGetXdbcTypeInfo(filter) => type_info::batch(filter.data_type).map_err(failed),
            Command::CommandGetCatalogs(command) => catalogs(command),
            Command::CommandGetDbSchemas(command) => self.schemas(command).await,
            Command::CommandGetTableTypes(command) => table_types(command),
            Command::CommandGetTables(command) => Box::pin(self.tables(call, command)).await,
            Command::CommandGetPrimaryKeys(command) => self.primary_keys(command).await,
            Command::CommandGetImportedKeys(_)
            | Command::CommandGetExportedKeys(_)
            | Command::CommandGetCrossReference(_) => Ok(no_foreign_keys()),
            other => return Err(unsupported(other.type_url())),
        };
        batch.map_err(to_status)
    }

    async fn schemas(&self, command: CommandGetDbSchemas) -> Result<RecordBatch> {
        let mut rows = command.into_builder();
        for dataverse in self.service.engine().list().await?.dataverses {
            rows.append(CATALOG, dataverse);
        }
        rows.build().map_err(failed)
    }

    async fn tables(&self, call: &Call, command: CommandGetTables) -> Result<RecordBatch> {
        let mut rows = CommandGetTables { include_schema: false, ..command.clone() }.into_builder();
        for Relation { dataverse, name, kind, .. } in self.service.engine().list().await?.relations {
            let kind = if kind == RelationKind::View { VIEW } else { TABLE };
            rows.append(CATALOG, dataverse, name, kind, &Schema::empty()).map_err(failed)?;
        }
        let matches = rows.build().map_err(failed)?;
        if !command.include_schema {
            return Ok(matches);
        }
        // Finding columns may read files, so it waits until the filters have been applied.
        let asked_for = command.table_name_filter_pattern.clone().filter(|_| matches.num_rows() == 1);
        let mut rows = command.into_builder();
        let describe = async {
            for row in 0..matches.num_rows() {
                let [dataverse, name, kind] =
                    [1, 2, 3].map(|column| matches.column(column).as_string::<i32>().value(row));
                let columns = match self.service.engine().columns(dataverse, name, &call.settings).await {
                    Ok(columns) => batches::annotated(&columns).into_owned(),
                    Err(error) if asked_for.as_deref() == Some(name) => return Err(error),
                    // One dataset whose files are gone must not hide the others.
                    Err(_) => Schema::empty(),
                };
                rows.append(CATALOG, dataverse, name, kind, &columns).map_err(failed)?;
            }
            Ok(())
        };
        self.service.in_turn(describe).await?;
        rows.build().map_err(failed)
    }

    async fn primary_keys(&self, command: CommandGetPrimaryKeys) -> Result<RecordBatch> {
        let fits = |filter: &Option<String>, name: &str| filter.as_ref().is_none_or(|filter| filter == name);
        let relations = self.service.engine().list().await?.relations;
        let matches = relations.iter().filter(|relation| {
            relation.name == command.table
                && fits(&command.catalog, CATALOG)
                && fits(&command.db_schema, &relation.dataverse)
        });
        let rows: Vec<_> =
            matches.flat_map(|it| it.key.iter().zip(1..).map(move |(field, n)| (it, field, n))).collect();
        let texts = |texts: Vec<&str>| Arc::new(StringArray::from(texts)) as ArrayRef;
        let key_name = format!("{}_pkey", command.table);
        Ok(RecordBatch::try_from_iter_with_nullable([
            ("catalog_name", texts(vec![CATALOG; rows.len()]), true),
            ("db_schema_name", texts(rows.iter().map(|row| row.0.dataverse.as_str()).collect()), true),
            ("table_name", texts(vec![&command.table; rows.len()]), false),
            ("column_name", texts(rows.iter().map(|row| row.1.as_str()).collect()), false),
            ("key_name", texts(vec![&key_name; rows.len()]), true),
            ("key_sequence", Arc::new(Int32Array::from_iter_values(rows.iter().map(|row| row.2))), false),
        ])?)
    }
}

fn catalogs(command: CommandGetCatalogs) -> Result<RecordBatch> {
    let mut rows = command.into_builder();
    rows.append(CATALOG);
    rows.build().map_err(failed)
}

fn table_types(command: CommandGetTableTypes) -> Result<RecordBatch> {
    let mut rows = command.into_builder();
    rows.append(TABLE);
    rows.append(VIEW);
    rows.build().map_err(failed)
}

fn no_foreign_keys() -> RecordBatch {
    let text = |name, nullable| Field::new(name, DataType::Utf8, nullable);
    RecordBatch::new_empty(Arc::new(Schema::new(vec![
        text("pk_catalog_name", true),
        text("pk_db_schema_name", true),
        text("pk_table_name", false),
        text("pk_column_name", false),
        text("fk_catalog_name", true),
        text("fk_db_schema_name", true),
        text("fk_table_name", false),
        text("fk_column_name", false),
        Field::new("key_sequence", DataType::Int32, false),
        text("fk_key_name", true),
        text("pk_key_name", true),
        Field::new("update_rule", DataType::UInt8, false),
        Field::new("delete_rule", DataType::UInt8, false),
    ])))
}

/// A builder fails only on the client's pattern.
fn failed(error: FlightError) -> Error {
    Error::invalid(format!("cannot answer this request for metadata: {error}"))
}
