//! What the server says about itself in `GetSqlInfo`.
//!
//! The JDBC driver fails on a key that is absent, and casts each value to one type. So every key is here, and the
//! types are the driver's where it departs from the specification.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;
use arrow_flight::error::Result;
use arrow_flight::sql::metadata::SqlInfoDataBuilder;
use arrow_flight::sql::{
    SqlInfo, SqlNullOrdering, SqlOuterJoinsSupportLevel, SqlSupportedCaseSensitivity, SqlSupportedGroupBy,
    SqlSupportedResultSetConcurrency, SqlSupportedResultSetType, SqlSupportedSubqueries, SqlSupportedTransaction,
    SqlSupportedUnions, SupportedSqlGrammar,
};
use quiver_engine::listing::builtins;

use super::call::Call;

/// The reserved words that SQL:2003 lacks.
const KEYWORDS: &[&str] = &[
    "CORRELATE",
    "DIV",
    "FLATTEN",
    "LET",
    "LETTING",
    "LIMIT",
    "MISSING",
    "OFFSET",
    "RAW",
    "RETURNING",
    "SATISFIES",
    "UPSERT",
];

const TRUE: &[SqlInfo] = &[
    SqlInfo::FlightSqlServerSql,
    SqlInfo::FlightSqlServerCancel,
    SqlInfo::FlightSqlServerBulkIngestion,
    SqlInfo::SqlDdlSchema,
    SqlInfo::SqlDdlTable,
    SqlInfo::SqlAllTablesAreSelectable,
    SqlInfo::SqlSupportsColumnAliasing,
    SqlInfo::SqlNullPlusNullIsNull,
    SqlInfo::SqlSupportsTableCorrelationNames,
    SqlInfo::SqlSupportsExpressionsInOrderBy,
    SqlInfo::SqlSupportsOrderByUnrelated,
    SqlInfo::SqlSupportsLikeEscapeClause,
    SqlInfo::SqlSupportsNonNullableColumns,
    SqlInfo::SqlCatalogAtStart,
    SqlInfo::SqlCorrelatedSubqueriesSupported,
    SqlInfo::SqlBatchUpdatesSupported,
];

const FALSE: &[SqlInfo] = &[
    SqlInfo::FlightSqlServerSubstrait,
    SqlInfo::FlightSqlServerIngestTransactionsSupported,
    SqlInfo::SqlDdlCatalog,
    SqlInfo::SqlSupportsDifferentTableCorrelationNames,
    SqlInfo::SqlSupportsIntegrityEnhancementFacility,
    SqlInfo::SqlSelectForUpdateSupported,
    SqlInfo::SqlStoredProceduresSupported,
    SqlInfo::SqlMaxRowSizeIncludesBlobs,
    SqlInfo::SqlTransactionsSupported,
    SqlInfo::SqlDataDefinitionCausesTransactionCommit,
    SqlInfo::SqlDataDefinitionsInTransactionsIgnored,
    SqlInfo::SqlSavepointsSupported,
    // It is about callable statements.
    SqlInfo::SqlNamedParametersSupported,
    SqlInfo::SqlLocatorsUpdateCopy,
    SqlInfo::SqlStoredFunctionsUsingCallSyntaxSupported,
];

/// Masks with nothing in them, and times without a limit.
const ZERO: &[SqlInfo] = &[
    SqlInfo::FlightSqlServerStatementTimeout,
    SqlInfo::FlightSqlServerTransactionTimeout,
    SqlInfo::SqlAnsi92SupportedLevel,
    SqlInfo::SqlSchemasSupportedActions,
    SqlInfo::SqlCatalogsSupportedActions,
    SqlInfo::SqlSupportedPositionedCommands,
    SqlInfo::SqlSupportedTransactionsIsolationLevels,
    SqlInfo::SqlSupportedConcurrenciesForResultSetUnspecified,
    SqlInfo::SqlSupportedConcurrenciesForResultSetScrollSensitive,
    SqlInfo::SqlSupportedConcurrenciesForResultSetScrollInsensitive,
];

/// The facts that `keys` name, or all of them if it is empty.
pub(super) fn batch(call: &Call, mut keys: Vec<u32>) -> Result<RecordBatch> {
    let mut facts = SqlInfoDataBuilder::new();
    // Zero stands for no limit, and in the last key for no isolation level.
    for key in SqlInfo::SqlMaxBinaryLiteralLength as u32..=SqlInfo::SqlDefaultTransactionIsolation as u32 {
        facts.append(key, 0_i64);
    }
    TRUE.iter().for_each(|key| facts.append(*key, true));
    FALSE.iter().for_each(|key| facts.append(*key, false));
    ZERO.iter().for_each(|key| facts.append(*key, 0_i32));
    facts.append(SqlInfo::FlightSqlServerReadOnly, call.user.may_write().is_err());
    add_texts(&mut facts, call.setting("quiver.dialect").is_some_and(|dialect| dialect.eq_ignore_ascii_case("sql")));
    add_choices(&mut facts);
    add_functions(&mut facts);
    keys.sort_unstable();
    keys.dedup();
    facts.build()?.record_batch(keys)
}

fn add_texts(facts: &mut SqlInfoDataBuilder, is_sql: bool) {
    for (key, text) in [
        (SqlInfo::FlightSqlServerName, "Quiver"),
        (SqlInfo::FlightSqlServerVersion, env!("CARGO_PKG_VERSION")),
        (SqlInfo::FlightSqlServerArrowVersion, arrow::ARROW_VERSION),
        (SqlInfo::SqlIdentifierQuoteChar, if is_sql { "\"" } else { "`" }),
        (SqlInfo::SqlSearchStringEscape, "\\"),
        (SqlInfo::SqlExtraNameCharacters, ""),
        (SqlInfo::SqlSchemaTerm, "dataverse"),
        (SqlInfo::SqlProcedureTerm, "function"),
        (SqlInfo::SqlCatalogTerm, "catalog"),
    ] {
        facts.append(key, text);
    }
    facts.append(SqlInfo::SqlKeywords, KEYWORDS);
}

fn add_choices(facts: &mut SqlInfoDataBuilder) {
    use SqlSupportedSubqueries::{SqlSubqueriesInComparisons, SqlSubqueriesInExists, SqlSubqueriesInIns};
    let mask = |members: &[i32]| members.iter().fold(0, |mask, member| mask | 1 << member);
    // The specification has no name for being sensitive to case.
    let case = SqlSupportedCaseSensitivity::SqlCaseSensitivityUnknown as i32;
    let joins = [SqlOuterJoinsSupportLevel::SqlLimitedOuterJoins, SqlOuterJoinsSupportLevel::SqlFullOuterJoins];
    let grouping = [SqlSupportedGroupBy::SqlGroupByUnrelated, SqlSupportedGroupBy::SqlGroupByBeyondSelect];
    let subqueries = [SqlSubqueriesInComparisons, SqlSubqueriesInExists, SqlSubqueriesInIns];
    let unions = [SqlSupportedUnions::SqlUnion, SqlSupportedUnions::SqlUnionAll];
    let forward_only = SqlSupportedResultSetType::SqlResultSetTypeForwardOnly.into();
    let read_only = SqlSupportedResultSetConcurrency::SqlResultSetConcurrencyReadOnly.into();
    for (key, choice) in [
        (SqlInfo::FlightSqlServerTransaction, SqlSupportedTransaction::None.into()),
        (SqlInfo::SqlIdentifierCase, case),
        (SqlInfo::SqlQuotedIdentifierCase, case),
        (SqlInfo::SqlNullOrdering, SqlNullOrdering::SqlNullsSortedLow.into()),
        (SqlInfo::SqlSupportedGrammar, mask(&[SupportedSqlGrammar::SqlMinimumGrammar.into()])),
        (SqlInfo::SqlOuterJoinsSupportLevel, mask(&joins.map(i32::from))),
        (SqlInfo::SqlSupportedGroupBy, mask(&grouping.map(i32::from))),
        (SqlInfo::SqlSupportedSubqueries, mask(&subqueries.map(i32::from))),
        (SqlInfo::SqlSupportedUnions, mask(&unions.map(i32::from))),
        (SqlInfo::SqlSupportedResultSetTypes, mask(&[forward_only])),
        (SqlInfo::SqlSupportedConcurrenciesForResultSetForwardOnly, mask(&[read_only])),
    ] {
        facts.append(key, choice);
    }
    // There is CAST, but not CONVERT.
    facts.append(SqlInfo::SqlSupportsConvert, BTreeMap::<i32, Vec<i32>>::new());
}

fn add_functions(facts: &mut SqlInfoDataBuilder) {
    for (key, family) in [
        (SqlInfo::SqlNumericFunctions, "Numeric"),
        (SqlInfo::SqlStringFunctions, "String"),
        (SqlInfo::SqlSystemFunctions, "Conditional"),
        (SqlInfo::SqlDatetimeFunctions, "Date and time"),
    ] {
        let members = builtins().filter(|function| function.family == family);
        facts.append(key, members.map(|function| function.name.to_uppercase()).collect::<Vec<_>>());
    }
}
