//! What the server says about itself in `GetSqlInfo`.

use arrow::array::RecordBatch;
use arrow_flight::sql::metadata::SqlInfoDataBuilder;
use arrow_flight::sql::{SqlInfo, SqlSupportedTransaction};
use quiver_model::{Error, Result};

/// The facts that `keys` name, or all of them if it is empty.
pub(super) fn batch(keys: Vec<u32>) -> Result<RecordBatch> {
    let mut facts = SqlInfoDataBuilder::new();
    facts.append(SqlInfo::FlightSqlServerName, "Quiver");
    facts.append(SqlInfo::FlightSqlServerVersion, env!("CARGO_PKG_VERSION"));
    facts.append(SqlInfo::FlightSqlServerArrowVersion, arrow::ARROW_VERSION);
    facts.append(SqlInfo::FlightSqlServerReadOnly, false);
    facts.append(SqlInfo::FlightSqlServerSql, true);
    facts.append(SqlInfo::FlightSqlServerSubstrait, false);
    facts.append(SqlInfo::FlightSqlServerTransaction, SqlSupportedTransaction::None as i32);
    facts.append(SqlInfo::SqlIdentifierQuoteChar, "`");
    facts.append(SqlInfo::SqlTransactionsSupported, false);
    facts.build().and_then(|facts| facts.record_batch(keys)).map_err(|error| Error::internal(error.to_string()))
}
