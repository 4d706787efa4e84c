//! Folders named `key=value`, as fields of the rows below them.

use std::collections::HashMap;
use std::sync::Arc;

use quiver_model::{Column, Field, Kind, Result, Value};

use super::File;
use crate::declared::{column_of, objects_of, text};
use crate::table::separate_fields;

/// A key's values are integers or dates if that is what they all are, and otherwise strings.
pub(super) fn add_fields(files: &mut [File]) {
    let mut kinds: HashMap<String, Kind> = HashMap::new();
    for file in files.iter_mut() {
        let folders = file.meta.location.as_ref().rsplit_once('/').map_or("", |(folders, _)| folders);
        for (key, value) in
            folders.split('/').filter_map(|name| name.split_once('=')).filter(|(key, _)| !key.is_empty())
        {
            let key = unescape(key);
            let value = match value {
                "__HIVE_DEFAULT_PARTITION__" | "NULL" => Value::Null,
                _ => Value::String(unescape(value)),
            };
            if let Some(own) = value.as_str().map(kind_of) {
                let kind = kinds.entry(key.clone()).or_insert_with(|| own.clone());
                if *kind != own {
                    *kind = Kind::String;
                }
            }
            file.folder_fields.retain(|(outer, _)| *outer != key);
            file.folder_fields.push((key, value));
        }
    }
    for (key, value) in files.iter_mut().flat_map(|file| &mut file.folder_fields) {
        if let Some(typed) = value.as_str().and_then(|value| text::parse(value, kinds.get(key)?)) {
            *value = typed;
        }
    }
}

fn kind_of(value: &str) -> Kind {
    if value.parse::<i64>().is_ok_and(|integer| integer.to_string() == value) {
        Kind::BigInt
    } else if text::parse(value, &Kind::Date).and_then(|date| date.as_json_string()).as_deref() == Some(value) {
        Kind::Date
    } else {
        Kind::String
    }
}

fn unescape(text: &str) -> String {
    let mut runs = text.split('%');
    let mut bytes = runs.next().unwrap_or_default().as_bytes().to_vec();
    for run in runs {
        match run.get(..2).and_then(|digits| hex::decode(digits).ok()) {
            Some(byte) => bytes.extend(byte.iter().chain(&run.as_bytes()[2..])),
            None => bytes.extend(b"%".iter().chain(run.as_bytes())),
        }
    }
    String::from_utf8(bytes).unwrap_or_else(|_| text.to_owned())
}

/// `rows`, with each of `fields` that they do not have themselves.
pub(super) fn with_fields(rows: Column, fields: &[(String, Value)]) -> Result<Column> {
    if fields.is_empty() {
        return Ok(rows);
    }
    let row_type = rows.observed_type();
    let lacks_all = |own: &&Arc<[Field]>| own.iter().all(|own| fields.iter().all(|(name, _)| *name != own.name));
    if let Some(own) = separate_fields(&row_type).filter(lacks_all) {
        let own = own.iter().map(|field| Ok((field.name.clone(), rows.field(&field.name)?)));
        let added = fields.iter().map(|(name, value)| Ok((name.clone(), Column::constant(value)?)));
        return objects_of(own.chain(added).collect::<Result<_>>()?, rows.len());
    }
    let mut values: Vec<_> = rows.iter().collect();
    for value in &mut values {
        let Value::Object(object) = value else { continue };
        for (name, value) in fields {
            if object.get(name).is_none() {
                object.set(name, value.clone());
            }
        }
    }
    column_of(&values)
}
