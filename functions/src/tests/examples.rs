//! Runs the files in `cases/`, whose lines read `call => value` or `call => error: part of the message`.
//!
//! Both sides are JSON with `missing`, `<multisets>`, decimals such as `1.50m`, and calls. Operators are called like
//! functions. Types must match too: `1` is not `1.0`.

use itertools::Itertools;
use quiver_model::{Column, Decimal, Kind, Object, Result, Type, Value};

use super::{call, function};
use crate::registry::with_internal;

const FILES: &[&str] = &[
    include_str!("cases/operators.txt"),
    include_str!("cases/numbers.txt"),
    include_str!("cases/strings.txt"),
    include_str!("cases/collections.txt"),
    include_str!("cases/objects.txt"),
    include_str!("cases/types.txt"),
    include_str!("cases/temporal.txt"),
];

fn lines() -> impl Iterator<Item = &'static str> {
    FILES.iter().flat_map(|file| file.lines()).filter(|line| !line.is_empty() && !line.starts_with('#'))
}

#[test]
fn each_example_gives_its_value() {
    let mut failures = Vec::new();
    for (line, is_typed) in lines().cartesian_product([true, false]) {
        let (expression, expected) = line.split_once(" => ").unwrap();
        let actual = Reader { rest: expression, is_typed }.value();
        let passes = match (&actual, expected.strip_prefix("error: ")) {
            (Err(error), Some(message)) => error.message.contains(message),
            (Ok(actual), None) => format!("{actual:?}") == format!("{:?}", evaluate(expected)),
            _ => false,
        };
        if !passes {
            failures.push(format!("{line}\n    gave {actual:?} (typed: {is_typed})"));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn each_function_has_an_example() {
    let shown = lines().map(|line| function(line.split_once('(').unwrap().0)).collect_vec();
    assert_eq!(
        with_internal().filter(|function| !shown.contains(function)).collect_vec(),
        Vec::<&crate::Function>::new()
    );
}

pub fn evaluate(expression: &str) -> Value {
    Reader { rest: expression, is_typed: true }.value().unwrap()
}

struct Reader<'a> {
    rest: &'a str,
    /// Whether arguments are held in typed columns, or as `Any`.
    is_typed: bool,
}

impl Reader<'_> {
    fn eat(&mut self, token: char) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    /// Values separated by commas or colons.
    fn list(&mut self, end: char) -> Result<Vec<Value>> {
        let mut values = Vec::new();
        while !self.eat(end) {
            values.push(self.value()?);
            let _ = self.eat(',') || self.eat(':');
        }
        Ok(values)
    }

    fn value(&mut self) -> Result<Value> {
        if self.eat('[') {
            return self.list(']').map(Value::Array);
        }
        if self.eat('{') {
            let fields =
                self.list('}')?.into_iter().tuples().map(|(name, value)| (name.as_str().unwrap().into(), value));
            return Ok(Value::Object(Object::from_distinct(fields)));
        }
        if self.eat('"') {
            let (text, rest) = self.rest.split_once('"').unwrap();
            self.rest = rest;
            return Ok(text.replace('⏎', "\n").as_str().into());
        }
        if !self.rest.starts_with("<(") && !self.rest.starts_with("<=") && self.eat('<') {
            return self.list('>').map(Value::Multiset);
        }
        let length = self.rest[1..].find(['(', ')', ']', '}', '>', ',']).map_or(self.rest.len(), |end| end + 1);
        let (word, rest) = self.rest.split_at(length);
        self.rest = rest;
        if self.eat('(') {
            let column = |value: &Value| {
                Column::from_values(&if self.is_typed { Type::of(value).kind } else { Kind::Any }, [value]).unwrap()
            };
            let mut inner = Reader { ..*self };
            let arguments = inner.list(')')?.iter().map(column).collect_vec();
            self.rest = inner.rest;
            return Ok(call(function(word), &arguments, 1, self.is_typed)?.remove(0));
        }
        Ok(match (word, word.strip_suffix('m')) {
            ("missing", _) => Value::Missing,
            (_, Some(digits)) => Value::Decimal(Decimal {
                units: digits.replace('.', "").parse().unwrap(),
                scale: digits.split_once('.').map_or(0, |(_, fraction)| fraction.len() as u8),
            }),
            _ => Value::from_json(word).unwrap(),
        })
    }
}
