//! A query's items as the Arrow batches that clients get.
//!
//! The schema follows from the static type alone, so it is known before any row is. Every field is nullable, NULL and
//! MISSING are both null, and only types that the common Flight SQL drivers can read are used.

use std::collections::HashMap;
use std::io::Write;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, ListArray, NullArray, RecordBatch, StringArray, StructArray};
use arrow::datatypes::{
    DataType, Field as ArrowField, Fields, IntervalMonthDayNano, IntervalMonthDayNanoType, IntervalYearMonthType,
    Schema, SchemaRef,
};

use crate::column::BytesBuilder;
use crate::{Column, Error, Field, Kind, Result, Type};

const EXTENSION_NAME: &str = "ARROW:extension:name";
const EXTENSION_METADATA: &str = "ARROW:extension:metadata";
const JSON_EXTENSION: &str = "arrow.json";

/// Arrow readers refuse deeply nested schemas, so what lies below this depth leaves as JSON text.
const MAX_DEPTH: usize = 32;

/// The form of a result.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Output {
    /// Objects of one known shape are a column per field. Anything else is one column `value`.
    #[default]
    Arrow,
    /// As `Arrow`, but what SQL tools have no type for is text: JSON if it is nested or mixed.
    Flat,
    /// One column `value`, holding each item as JSON text.
    Json,
}

/// Turns columns of one type into batches of one schema.
#[derive(Debug, Clone)]
pub struct Exporter {
    kind: Kind,
    layout: Layout,
    schema: SchemaRef,
}

#[derive(Debug, Clone)]
enum Layout {
    Fields(Arc<[Field]>),
    Value,
    Json,
}

impl Exporter {
    pub fn new(item: &Type, output: Output) -> Self {
        let column = |name: &str, kind: &Kind| {
            if output == Output::Flat { flat_field(name, kind) } else { client_field(name, kind, 0) }
        };
        let (layout, fields): (_, Fields) = match (&item.kind, output) {
            (_, Output::Json) => (Layout::Json, vec![json_field("value")].into()),
            (Kind::Object(fields), _) if !fields.is_empty() && !item.nullable && !item.missable => {
                (Layout::Fields(Arc::clone(fields)), fields.iter().map(|it| column(&it.name, &it.ty.kind)).collect())
            }
            (kind, _) => (Layout::Value, vec![column("value", kind)].into()),
        };
        Self { kind: item.kind.clone(), layout, schema: Arc::new(Schema::new(fields)) }
    }

    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    pub fn batch(&self, items: &Column) -> Result<RecordBatch> {
        let columns = match &self.layout {
            Layout::Fields(fields) => client_arrays(&items.cast(&self.kind)?, fields, self.schema.fields())?,
            Layout::Value => vec![client_array(&items.cast(&self.kind)?, self.schema.field(0))?],
            Layout::Json => vec![json_texts(items, |_| true)?],
        };
        Ok(RecordBatch::try_new(Arc::clone(&self.schema), columns)?)
    }
}

/// A field of JSON texts.
pub fn json_field(name: &str) -> ArrowField {
    extension_field(name, DataType::Utf8, JSON_EXTENSION)
}

/// Whether `field` holds JSON texts.
pub fn is_json(field: &ArrowField) -> bool {
    field.extension_type_name() == Some(JSON_EXTENSION)
}

fn extension_field(name: &str, storage: DataType, extension: &str) -> ArrowField {
    let metadata = [(EXTENSION_NAME, extension), (EXTENSION_METADATA, "")];
    ArrowField::new(name, storage, true)
        .with_metadata(HashMap::from(metadata.map(|(key, value)| (key.to_owned(), value.to_owned()))))
}

fn flat_field(name: &str, kind: &Kind) -> ArrowField {
    match kind {
        Kind::Array(_) | Kind::Multiset(_) | Kind::Object(_) => json_field(name),
        Kind::Nothing | Kind::Uuid | Kind::Duration | Kind::YearMonthDuration | Kind::DayTimeDuration => {
            ArrowField::new(name, DataType::Utf8, true)
        }
        _ => client_field(name, kind, 0),
    }
}

fn client_fields(fields: &[Field], depth: usize) -> Fields {
    fields.iter().map(|field| client_field(&field.name, &field.ty.kind, depth)).collect()
}

fn client_field(name: &str, kind: &Kind, depth: usize) -> ArrowField {
    let data_type = match kind {
        Kind::Array(item) | Kind::Multiset(item) if depth < MAX_DEPTH => {
            DataType::List(Arc::new(client_field("item", &item.kind, depth + 1)))
        }
        Kind::Object(fields) if depth < MAX_DEPTH && !fields.is_empty() => {
            DataType::Struct(client_fields(fields, depth + 1))
        }
        Kind::Any | Kind::Array(_) | Kind::Multiset(_) | Kind::Object(_) => return json_field(name),
        Kind::Uuid => return extension_field(name, kind.data_type(), "arrow.uuid"),
        Kind::Nothing => DataType::Null,
        // pyarrow cannot read Arrow's interval of months.
        Kind::YearMonthDuration => Kind::Duration.data_type(),
        _ => kind.data_type(),
    };
    ArrowField::new(name, data_type, true)
}

fn client_arrays(objects: &Column, fields: &[Field], targets: &Fields) -> Result<Vec<ArrayRef>> {
    let children = fields.iter().zip(objects.values().as_struct().columns()).zip(targets);
    children
        .map(|((field, child), target)| {
            client_array(&Column::unpack(&field.ty, child).with_unknowns_of(objects), target)
        })
        .collect()
}

/// `column` as the `target` that [`client_field`] or [`flat_field`] chose for its kind.
fn client_array(column: &Column, target: &ArrowField) -> Result<ArrayRef> {
    let values = column.values();
    if is_json(target) {
        return json_texts(column, |row| values.is_valid(row));
    }
    Ok(match (column.kind(), target.data_type()) {
        (Kind::Object(fields), DataType::Struct(targets)) => {
            let children = client_arrays(column, fields, targets)?;
            Arc::new(StructArray::try_new(targets.clone(), children, values.nulls().cloned())?)
        }
        (_, DataType::List(item)) => {
            let (offsets, items) = column.items()?;
            let items = client_array(&items, item)?;
            Arc::new(ListArray::try_new(Arc::clone(item), offsets, items, values.nulls().cloned())?)
        }
        (kind, DataType::Utf8) if *kind != Kind::String => {
            Arc::new(column.iter().map(|value| value.as_json_string()).collect::<StringArray>())
        }
        (Kind::Nothing, _) => Arc::new(NullArray::new(column.len())),
        (Kind::YearMonthDuration, _) => {
            let months = values.as_primitive::<IntervalYearMonthType>();
            Arc::new(months.unary::<_, IntervalMonthDayNanoType>(|months| IntervalMonthDayNano::new(months, 0, 0)))
        }
        (Kind::Reference(_), _) => return Err(Error::internal("a result holds a row that was never fetched")),
        _ => Arc::clone(values),
    })
}

/// The JSON text of each row that is `shown`, and null for the others.
fn json_texts(column: &Column, shown: impl Fn(usize) -> bool) -> Result<ArrayRef> {
    let mut texts = BytesBuilder::with_rows(column.len());
    for row in 0..column.len() {
        if shown(row) {
            write!(texts.bytes, "{}", column.value(row)).map_err(|error| Error::internal(error.to_string()))?;
        }
        texts.end_row(shown(row))?;
    }
    Ok(Arc::new(StringArray::try_from_binary(texts.finish())?))
}

#[cfg(test)]
mod tests {
    use arrow::util::display::array_value_to_string;

    use super::*;
    use crate::Value;

    fn export(values: &[Value], output: Output) -> RecordBatch {
        let ty = Type::of_all(values);
        Exporter::new(&ty, output).batch(&Column::from_values(&ty.kind, values).unwrap()).unwrap()
    }

    fn parsed(json: &str) -> Vec<Value> {
        Value::from_json(json).unwrap().as_items().unwrap().to_vec()
    }

    /// Each column as `name: cell | cell`, where a null is blank.
    fn shown(batch: &RecordBatch) -> Vec<String> {
        let columns = batch.schema_ref().fields().iter().zip(batch.columns());
        columns
            .map(|(field, array)| {
                let cells: Vec<_> = (0..array.len()).map(|row| array_value_to_string(array, row).unwrap()).collect();
                format!("{}: {}", field.name(), cells.join(" | "))
            })
            .collect()
    }

    #[test]
    fn null_and_missing_are_one_null_at_every_depth() {
        let rows = r#"[{"a": 1, "b": [{"c": 2}, {"c": null}, {}]}, {"a": null, "b": null}, {}]"#;
        let batch = export(&parsed(rows), Output::Arrow);
        assert_eq!(shown(&batch), ["a: 1 |  | ", "b: [{c: 2}, {c: }, {c: }] |  | "]);
        assert_eq!(batch.column(0).data_type(), &DataType::Int64);
    }

    #[test]
    fn objects_that_may_be_unknown_stay_in_one_column() {
        assert_eq!(shown(&export(&parsed(r#"[{"a": 1}, null]"#), Output::Arrow)), ["value: {a: 1} | "]);
    }

    #[test]
    fn mixed_values_and_empty_objects_are_json_text() {
        let batch = export(&parsed(r#"[{"a": 1, "b": {}}, {"a": "x", "b": {}}, {"a": null, "b": {}}]"#), Output::Arrow);
        assert_eq!(shown(&batch), [r#"a: 1 | "x" | "#, "b: {} | {} | {}"]);
        assert!(batch.schema().fields().iter().all(|field| is_json(field)));
    }

    #[test]
    fn very_deep_nesting_ends_in_json_text() {
        let ty = (0..100).fold(Type::known(Kind::BigInt), |item, _| Type::known(Kind::array(item)));
        let mut field = Exporter::new(&ty, Output::Arrow).schema().field(0).clone();
        for _ in 0..MAX_DEPTH {
            let DataType::List(item) = field.data_type() else { panic!("{field} is not a list") };
            field = ArrowField::clone(item);
        }
        assert!(is_json(&field));
    }

    #[test]
    fn months_become_the_interval_that_clients_read() {
        let batch = export(&[Value::YearMonthDuration(14)], Output::Arrow);
        assert_eq!(batch.column(0).as_primitive::<IntervalMonthDayNanoType>().value(0).months, 14);
    }

    #[test]
    fn json_output_keeps_null_apart_from_missing() {
        let batch = export(&parsed(r#"[{"a": null}, {}, null]"#), Output::Json);
        assert_eq!(shown(&batch), [r#"value: {"a":null} | {} | null"#]);
    }
}
