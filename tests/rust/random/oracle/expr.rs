//! Expressions that have both a text and a meaning. A row is an object with a field for each variable.

use std::fmt;
use std::rc::Rc;

use serde_json::{Value as Json, json};

use super::value::{Value, aggregate, compare, field, is_known};
use crate::random::case::Dice;

#[derive(Clone)]
pub struct Expr {
    text: String,
    meaning: Rc<dyn Fn(&Json) -> Value>,
}

impl fmt::Display for Expr {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

impl Expr {
    pub fn new(text: String, meaning: impl Fn(&Json) -> Value + 'static) -> Self {
        Self { text, meaning: Rc::new(meaning) }
    }

    /// A variable, or fields of one: `a.id`.
    pub fn path(text: &str) -> Self {
        let names: Vec<String> = text.split('.').map(str::to_owned).collect();
        Self::new(text.to_owned(), move |row| {
            names[1..].iter().fold(row.get(&names[0]).cloned(), |value, name| field(&value, name))
        })
    }

    pub fn literal(value: impl Into<Json>) -> Self {
        let value = value.into();
        Self::new(value.to_string(), move |_| Some(value.clone()))
    }

    pub fn of(&self, row: &Json) -> Value {
        (self.meaning)(row)
    }

    pub fn passes(&self, row: &Json) -> bool {
        self.of(row) == Some(json!(true))
    }

    /// `form` has `#` in the place of this expression.
    pub fn map(self, form: &str, function: impl Fn(Value) -> Value + 'static) -> Self {
        Self::new(form.replace('#', &self.text), move |row| function(self.of(row)))
    }

    pub fn compare(self, operator: &'static str, other: Self) -> Self {
        Self::new(format!("{self} {operator} {other}"), move |row| compare(&self.of(row), operator, &other.of(row)))
    }

    /// `AND` or `OR`.
    pub fn connect(self, word: &'static str, other: Self) -> Self {
        let ranking = match word {
            "AND" => [Some(json!(false)), None, Some(Json::Null), Some(json!(true))],
            _ => [Some(json!(true)), Some(Json::Null), None, Some(json!(false))],
        };
        Self::new(format!("({self} {word} {other})"), move |row| {
            let sides = [self.of(row), other.of(row)];
            ranking.iter().find(|value| sides.contains(value)).cloned().unwrap()
        })
    }

    pub fn negated(self) -> Self {
        self.map("NOT (#)", |value| value.map(|value| json!(value.as_bool().map(|truth| !truth))))
    }

    pub fn abs(self) -> Self {
        self.map("ABS(#)", |value| value.map(|value| json!(value.as_f64().map(f64::abs))))
    }

    pub fn hops(path: &str) -> Self {
        let edges = Self::path(&format!("{path}.Edges"));
        edges.map("LEN(#)", |edges| edges.map(|edges| json!(edges.as_array().map(Vec::len))))
    }

    pub fn weight(path: &str, name: &'static str) -> Self {
        Self::path(&format!("{path}.Edges")).map(
            &format!("(FROM # step SELECT VALUE SUM(step.{name}))[0]"),
            move |edges| {
                let edges = edges.iter().filter_map(Json::as_array).flatten();
                Some(aggregate("SUM", edges.map(|edge| edge.get(name).cloned())))
            },
        )
    }

    /// Of a path whose `COST` is `w`.
    pub fn cost(path: &str) -> Self {
        let weight = Self::weight(path, "w");
        Self::new(format!("PATH_COST({path})"), move |row| Some(json!(weight.of(row)?.as_f64().unwrap_or(0.0))))
    }

    /// Of a path's `Vertices` or `Edges`, in order.
    pub fn ids(path: &str, part: &str) -> Self {
        let form = "(FROM # part AT place SELECT VALUE part.id ORDER BY place)";
        Self::path(&format!("{path}.{part}")).map(form, |parts| {
            Some(parts.iter().filter_map(Json::as_array).flatten().map(|part| part["id"].clone()).collect())
        })
    }

    /// A condition on some of `scalars`.
    pub fn random_test(dice: &mut Dice, scalars: &[Self]) -> Self {
        let (left, operator) = (dice.pick(scalars), dice.pick(&["=", "!=", "!=", "<", "<=", ">", ">="]));
        match dice.below(12) {
            0 => Self::random_test(dice, scalars).connect("AND", Self::random_test(dice, scalars)),
            1 => Self::random_test(dice, scalars).connect("OR", Self::random_test(dice, scalars)),
            2 => Self::random_test(dice, scalars).negated(),
            3 => left.map("(# IS UNKNOWN)", |value| Some(json!(!is_known(&value)))),
            4 => left.map("(# IS NOT MISSING)", |value| Some(json!(value.is_some()))),
            5..=7 => left.compare(operator, dice.pick(scalars)),
            _ => left.compare(operator, Self::literal(dice.below(4))),
        }
    }
}
