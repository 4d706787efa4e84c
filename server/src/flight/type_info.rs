//! The types that ODBC tools are told of in `GetXdbcTypeInfo`, by the names that `CAST` and definitions take.

use arrow::array::RecordBatch;
use arrow_flight::error::Result;
use arrow_flight::sql::metadata::{XdbcTypeInfo, XdbcTypeInfoDataBuilder};
use arrow_flight::sql::{Nullable, Searchable, XdbcDataType, XdbcDatetimeSubcode};

/// Each type's name, code and size: the digits of a number, or else the most characters.
const TYPES: [(&str, XdbcDataType, i32); 13] = [
    ("boolean", XdbcDataType::XdbcBit, 1),
    ("tinyint", XdbcDataType::XdbcTinyint, 3),
    ("smallint", XdbcDataType::XdbcSmallint, 5),
    ("integer", XdbcDataType::XdbcInteger, 10),
    ("bigint", XdbcDataType::XdbcBigint, 19),
    ("float", XdbcDataType::XdbcReal, 7),
    ("double", XdbcDataType::XdbcDouble, 15),
    ("decimal", XdbcDataType::XdbcDecimal, 38),
    ("string", XdbcDataType::XdbcVarchar, i32::MAX),
    ("binary", XdbcDataType::XdbcVarbinary, i32::MAX),
    ("date", XdbcDataType::XdbcDate, 10),
    ("time", XdbcDataType::XdbcTime, 18),
    ("datetime", XdbcDataType::XdbcTimestamp, 29),
];

pub(super) fn batch(only: Option<i32>) -> Result<RecordBatch> {
    let mut types = XdbcTypeInfoDataBuilder::new();
    for (name, code, size) in TYPES {
        types.append(describe(name, code, size));
    }
    types.build()?.record_batch(only)
}

fn describe(name: &str, code: XdbcDataType, size: i32) -> XdbcTypeInfo {
    use XdbcDataType::{XdbcBit, XdbcDate, XdbcDatetime, XdbcDecimal, XdbcTime, XdbcTimestamp};
    use XdbcDataType::{XdbcVarbinary, XdbcVarchar};
    let (literal, subcode) = match code {
        XdbcVarchar => (Some(("'", "'")), None),
        XdbcVarbinary => (Some(("hex('", "')")), None),
        // The subcode of a date has the same number as that of a year.
        XdbcDate => (Some(("DATE '", "'")), Some(XdbcDatetimeSubcode::XdbcSubcodeYear)),
        XdbcTime => (Some(("TIME '", "'")), Some(XdbcDatetimeSubcode::XdbcSubcodeTime)),
        XdbcTimestamp => (Some(("TIMESTAMP '", "'")), Some(XdbcDatetimeSubcode::XdbcSubcodeTimestamp)),
        _ => (None, None),
    };
    let is_number = literal.is_none() && code != XdbcBit;
    XdbcTypeInfo {
        type_name: name.to_owned(),
        data_type: code,
        column_size: Some(size),
        literal_prefix: literal.map(|(prefix, _)| prefix.to_owned()),
        literal_suffix: literal.map(|(_, suffix)| suffix.to_owned()),
        nullable: Nullable::NullabilityNullable,
        case_sensitive: code == XdbcVarchar,
        searchable: if code == XdbcVarchar { Searchable::Full } else { Searchable::Basic },
        unsigned_attribute: is_number.then_some(false),
        auto_increment: is_number.then_some(false),
        minimum_scale: (code == XdbcDecimal).then_some(0),
        maximum_scale: (code == XdbcDecimal).then_some(size),
        sql_data_type: if subcode.is_some() { XdbcDatetime } else { code },
        datetime_subcode: subcode,
        num_prec_radix: is_number.then_some(10),
        ..XdbcTypeInfo::default()
    }
}
