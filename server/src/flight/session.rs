//! Session options. Each setting lives in a cookie of its name, so the server keeps nothing.
//!
//! The messages are those of `Flight.proto`, which the `arrow-flight` crate lacks.

use std::collections::BTreeMap;

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use prost::Message;
use quiver_engine::{DEFAULT_DATAVERSE, SETTINGS, check_setting};
use tonic::metadata::MetadataMap;

use super::CATALOG;
use super::actions::Outcome;
use super::call::{Call, Settings};

/// Drivers set and read these two by themselves.
const FIXED: [(&str, &str); 2] = [("catalog", CATALOG), ("schema", DEFAULT_DATAVERSE)];
const INVALID_NAME: i32 = 1;
const INVALID_VALUE: i32 = 2;
const CLOSED: i32 = 1;

/// Both `SetSessionOptionsRequest` and `GetSessionOptionsResult`.
#[derive(Message)]
pub(super) struct Options {
    #[prost(btree_map = "string, message", tag = "1")]
    options: BTreeMap<String, OptionValue>,
}

/// With no field set, it erases the option.
#[derive(PartialEq, Message)]
struct OptionValue {
    #[prost(string, optional, tag = "1")]
    text: Option<String>,
    #[prost(bool, optional, tag = "2")]
    flag: Option<bool>,
    #[prost(sfixed64, optional, tag = "3")]
    integer: Option<i64>,
    #[prost(double, optional, tag = "4")]
    double: Option<f64>,
    #[prost(bytes = "vec", optional, tag = "5")]
    list: Option<Vec<u8>>,
}

#[derive(Message)]
struct Refusals {
    #[prost(btree_map = "string, message", tag = "1")]
    errors: BTreeMap<String, Code>,
}

/// Both `SetSessionOptionsResult.Error` and `CloseSessionResult`.
#[derive(PartialEq, Message)]
struct Code {
    #[prost(int32, tag = "1")]
    value: i32,
}

pub(super) fn options(headers: &MetadataMap) -> Settings {
    let headers = headers.get_all("cookie");
    let cookies = headers.iter().filter_map(|header| header.to_str().ok()).flat_map(|header| header.split(';'));
    let ours = cookies.filter_map(|cookie| cookie.trim().split_once('='));
    let ours = ours.filter(|(name, value)| SETTINGS.contains(name) && !value.is_empty());
    ours.map(|(name, value)| (name.to_owned(), percent_decode_str(value).decode_utf8_lossy().into_owned())).collect()
}

pub(super) fn set(request: Options) -> Outcome {
    let (mut errors, mut cookies) = (BTreeMap::new(), Vec::new());
    for (name, value) in request.options {
        let erases = value == OptionValue::default();
        let refusal = match (FIXED.iter().find(|(fixed, _)| *fixed == name), value.text) {
            (Some((_, only)), text) if erases || text.as_deref() == Some(only) => continue,
            (None, _) if !SETTINGS.contains(&name.as_str()) => INVALID_NAME,
            (None, None) if erases => {
                cookies.push(erasure(&name));
                continue;
            }
            (None, Some(text)) if check_setting(&name, &text).is_ok() => {
                cookies.push(format!("{name}={}", utf8_percent_encode(&text, NON_ALPHANUMERIC)));
                continue;
            }
            _ => INVALID_VALUE,
        };
        errors.insert(name, Code { value: refusal });
    }
    Outcome { cookies, ..Outcome::of(&Refusals { errors }) }
}

pub(super) fn get(call: &Call) -> Outcome {
    let settings = call.settings.iter().map(|(name, value)| (name.as_str(), value.as_str()));
    let option = |text: &str| OptionValue { text: Some(text.to_owned()), ..OptionValue::default() };
    let options = FIXED.into_iter().chain(settings).map(|(name, text)| (name.to_owned(), option(text)));
    Outcome::of(&Options { options: options.collect() })
}

pub(super) fn close(call: &Call) -> Outcome {
    let cookies = SETTINGS.iter().filter(|name| call.setting(name).is_some()).map(|name| erasure(name)).collect();
    Outcome { cookies, ..Outcome::of(&Code { value: CLOSED }) }
}

fn erasure(name: &str) -> String {
    format!("{name}=; Max-Age=0")
}
