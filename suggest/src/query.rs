//! Asking the engine.

use arrow::array::AsArray;
use arrow::datatypes::SchemaRef;
use futures::TryStreamExt;
use quiver_engine::{Engine, Inputs, Rows};
use quiver_model::{Result, Value};

pub async fn items(engine: &Engine, text: &str) -> Result<Vec<Value>> {
    items_with(engine, text, Vec::new()).await
}

/// The items as JSON has them, so a uuid or a date is a string.
pub async fn items_with(engine: &Engine, text: &str, parameters: Vec<(String, Value)>) -> Result<Vec<Value>> {
    let settings = vec![("quiver.output".to_owned(), "json".to_owned())];
    let mut rows = run(engine, text, Inputs { settings, parameters }).await?;
    let mut items = Vec::new();
    while let Some(batch) = rows.batches.try_next().await? {
        for json in batch.column(0).as_string::<i32>().iter().flatten() {
            items.push(Value::from_json(json)?);
        }
    }
    Ok(items)
}

/// How many rows these clauses give.
pub async fn count(engine: &Engine, clauses: &str) -> Result<u64> {
    Ok(items(engine, &format!("{clauses} SELECT VALUE COUNT(*)")).await?.first().map_or(0, as_count))
}

pub fn as_count(value: &Value) -> u64 {
    value.as_integer().map_or(0, i64::unsigned_abs)
}

/// The type of the items of `input`. No row is fetched.
pub async fn schema(engine: &Engine, input: &str) -> Result<SchemaRef> {
    Ok(run(engine, &format!("FROM {input} r SELECT r"), Inputs::default()).await?.schema)
}

/// `text` as a string literal.
pub fn literal(text: &str) -> String {
    Value::from(text).to_string()
}

async fn run(engine: &Engine, text: &str, inputs: Inputs) -> Result<Rows> {
    Ok(engine.execute(&engine.parse(text)?, inputs).await?.rows.unwrap_or_else(Rows::none))
}
