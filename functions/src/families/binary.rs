//! Functions on binary values.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use quiver_model::{Kind, Type, Value};

use crate::adapt::{typed, values};
use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    for (format, aliases, summary) in
        [("hex", "", "Binary from hexadecimal digits."), ("base64", " binary", "Binary from base64 text.")]
    {
        let constructor = typed!(|value: &Value| -> Option<Vec<u8>> {
            if let Value::Binary(bytes) = value { Some(bytes.clone()) } else { parse(value.as_str()?, format) }
        });
        registry.add(&format!("{format}{aliases}(s)"), summary, constructor);
    }
    registry.add(
        "parse_binary(s, format)",
        "Binary from text in the format `\"hex\"` or `\"base64\"`.",
        typed!(|text: &str, format: &str| -> Option<Vec<u8>> { parse(text, format) }),
    );
    registry.add(
        "print_binary(b, format)",
        "The text of `b` in the format `\"hex\"` or `\"base64\"`.",
        typed!(|bytes: &[u8], format: &str| -> Option<String> { print(bytes, format) }),
    );
    registry.add("binary_length(b)", "The number of bytes.", typed!(|bytes: &[u8]| -> i64 { bytes.len() as i64 }));
    registry.add(
        "binary_concat(c)",
        "The binary values of a collection, one after another.",
        values(
            |types| Type::known(Kind::Binary).or_null().or_unknowns_of(&types[0].item()),
            |row| concat(row[0].as_items()?),
        ),
    );
    registry.add(
        "sub_binary(b, start[, n])",
        "`n` bytes, or the rest, from `start`. Both are clamped to what there is.",
        typed!(|bytes: &[u8], start: i64, length: Option<i64>| -> &[u8] {
            let rest = &bytes[start.clamp(0, bytes.len() as i64) as usize..];
            &rest[..length.unwrap_or(i64::MAX).clamp(0, rest.len() as i64) as usize]
        }),
    );
}

fn parse(text: &str, format: &str) -> Option<Vec<u8>> {
    if format.eq_ignore_ascii_case("hex") {
        return hex::decode(text).ok();
    }
    format.eq_ignore_ascii_case("base64").then(|| BASE64_STANDARD.decode(text).ok())?
}

fn print(bytes: &[u8], format: &str) -> Option<String> {
    if format.eq_ignore_ascii_case("hex") {
        return Some(hex::encode_upper(bytes));
    }
    format.eq_ignore_ascii_case("base64").then(|| BASE64_STANDARD.encode(bytes))
}

fn concat(items: &[Value]) -> Option<Value> {
    if items.contains(&Value::Missing) {
        return Some(Value::Missing);
    }
    let parts = items.iter().map(|item| if let Value::Binary(bytes) = item { Some(bytes.as_slice()) } else { None });
    Some(Value::Binary(parts.collect::<Option<Vec<_>>>()?.concat()))
}
