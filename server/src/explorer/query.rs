//! A request from the page, and as much of its result as a page can hold.

use arrow::array::AsArray;
use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use futures::TryStreamExt;
use quiver_engine::{Inputs, Rows};
use quiver_model::{Error, Result, Value};
use serde::Deserialize;
use serde_json::json;

use crate::access::User;
use crate::format::json_items;
use crate::http::HttpError;
use crate::service::Service;

const MAX_ITEMS: usize = 10_000;
const MAX_BYTES: usize = 4 << 20;

#[derive(Deserialize)]
pub(super) struct Query {
    text: String,
    #[serde(default)]
    parameters: serde_json::Map<String, serde_json::Value>,
}

/// A browser that closes the connection drops this future, which stops the work. The body must be declared as JSON,
/// which no form can do, and no script of another site without the server's leave.
pub(super) async fn run(
    State(service): State<Service>,
    Extension(user): Extension<User>,
    query: Result<Json<Query>, JsonRejection>,
) -> Result<impl IntoResponse, HttpError> {
    let Json(Query { text, parameters }) = query.map_err(|rejection| Error::invalid(rejection.body_text()))?;
    let parameters = parameters.into_iter().map(|(name, json)| Ok((name, Value::from_json(&json.to_string())?)));
    let inputs = Inputs {
        settings: vec![("quiver.output".to_owned(), "json".to_owned())],
        parameters: parameters.collect::<Result<_>>()?,
    };
    let reply = service.execute(&user, &service.engine().parse(&text)?, inputs).await?;
    let body = match reply.rows {
        Some(rows) if is_plan(&rows) => json!({"kind": "plan", "plan": plan(rows).await?}).to_string(),
        Some(rows) => first_items(rows).await?,
        None => json!({"kind": "done", "changed": reply.changed}).to_string(),
    };
    Ok(([(CONTENT_TYPE, "application/json")], body))
}

fn is_plan(rows: &Rows) -> bool {
    matches!(&rows.schema.fields()[..], [only] if only.name() == "plan" && only.data_type().is_string())
}

async fn plan(mut rows: Rows) -> Result<String> {
    let mut text = String::new();
    while let Some(batch) = rows.batches.try_next().await? {
        text.extend(batch.column(0).as_string_opt::<i32>().into_iter().flatten().flatten());
    }
    Ok(text)
}

/// The items are JSON text already, and parsing them would round long decimals.
async fn first_items(mut rows: Rows) -> Result<String> {
    let (mut items, mut bytes, mut is_cut) = (Vec::new(), 0, false);
    while !is_cut && let Some(batch) = rows.batches.try_next().await? {
        for item in json_items(&batch)? {
            bytes += item.len();
            is_cut = items.len() == MAX_ITEMS || bytes > MAX_BYTES;
            if is_cut {
                break;
            }
            items.push(item);
        }
    }
    Ok(format!(r#"{{"kind":"items","cut":{is_cut},"items":[{}]}}"#, items.join(",")))
}
