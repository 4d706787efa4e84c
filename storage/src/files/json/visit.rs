//! Hands what the parser finds to a [`Builder`]. Of two fields with one name, the first wins.

use std::fmt;

use indexmap::IndexMap;
use quiver_model::json::{Numbers, Whole};
use quiver_model::{Type, Value};
use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::builder::{Builder, Data, Fields, State, put, put_end};

/// Reads one value as the next row of a builder.
pub(super) struct Row<'a, 'text>(pub &'a mut Builder, pub &'a Numbers<'text>);

impl Builder {
    fn mixed<E: de::Error>(&mut self, value: &Value) -> Result<(), E> {
        self.put_mixed(value).map_err(E::custom)
    }
}

impl<'de> DeserializeSeed<'de> for Row<'_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Row<'_, '_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a value")
    }

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        self.0.states.push(State::Null);
        Ok(())
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<(), E> {
        let row = self.0.begin(|| Data::Boolean(Vec::new()));
        let Data::Boolean(values) = &mut self.0.data else { return self.0.mixed(&value.into()) };
        put(values, row, value);
        Ok(())
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<(), E> {
        let row = self.0.begin(|| Data::BigInt(Vec::new()));
        let Data::BigInt(values) = &mut self.0.data else { return self.0.mixed(&value.into()) };
        put(values, row, value);
        Ok(())
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<(), E> {
        if let Ok(value) = i64::try_from(value) {
            return self.visit_i64(value);
        }
        self.0.begin(|| Data::Nothing);
        self.0.mixed(&Whole(self.1).visit_u64(value)?)
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<(), E> {
        let value = match self.1.exact(value).map_err(E::custom)? {
            Value::Double(value) => value,
            integer => {
                self.0.begin(|| Data::Nothing);
                return self.0.mixed(&integer);
            }
        };
        let row = self.0.begin(|| Data::Double(Vec::new()));
        let Data::Double(values) = &mut self.0.data else { return self.0.mixed(&value.into()) };
        put(values, row, value);
        Ok(())
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<(), E> {
        let row = self.0.begin(|| Data::String { ends: vec![0], bytes: Vec::new() });
        let Data::String { ends, bytes } = &mut self.0.data else { return self.0.mixed(&value.into()) };
        bytes.extend_from_slice(value.as_bytes());
        put_end(ends, row, bytes.len());
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut values: A) -> Result<(), A::Error> {
        let Self(builder, numbers) = self;
        let depth = builder.depth + 1;
        let typed = || Data::Array { ends: vec![0], items: Box::new(Builder::new(depth)) };
        let row = builder.begin(|| if depth > Type::MAX_DEPTH { Data::Nothing } else { typed() });
        let Data::Array { ends, items } = &mut builder.data else {
            return builder.mixed(&Whole(numbers).visit_seq(values)?);
        };
        while values.next_element_seed(Row(items, numbers))?.is_some() {}
        put_end(ends, row, items.rows());
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        let Self(builder, numbers) = self;
        let (depth, whole) = (builder.depth + 1, Whole(numbers));
        let typed = || Data::Object(Fields::default());
        let row = builder.begin(|| if depth > Type::MAX_DEPTH { Data::Nothing } else { typed() });
        let Data::Object(fields) = &mut builder.data else { return builder.mixed(&whole.visit_map(entries)?) };
        let (mut expected, mut overflow) = (0, None);
        while let Some(name) = entries.next_key_seed(Name { fields, expected })? {
            let index = match name {
                Ok(index) => index,
                Err(new) if fields.len() < Type::MAX_FIELDS => fields.insert_full(new, Builder::new(depth)).0,
                Err(new) => {
                    overflow.get_or_insert_with(IndexMap::new).entry(new).or_insert(entries.next_value_seed(whole)?);
                    continue;
                }
            };
            let field = &mut fields[index];
            if field.rows() > row {
                entries.next_value_seed(whole)?;
                continue;
            }
            field.catch_up(&builder.states[..row]);
            entries.next_value_seed(Row(field, numbers)).inspect_err(|_| field.failed = true)?;
            expected = index + 1;
        }
        match overflow {
            Some(overflow) => builder.put_overflow(overflow).map_err(de::Error::custom),
            None => builder.watch_for_maps().map_err(de::Error::custom),
        }
    }
}

/// Reads a field's name as its place among `fields`, or else as a new name.
struct Name<'a> {
    fields: &'a Fields,
    /// Most objects list their fields in the same order.
    expected: usize,
}

impl<'de> DeserializeSeed<'de> for Name<'_> {
    type Value = Result<usize, String>;

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<Self::Value, D::Error> {
        parser.deserialize_str(self)
    }
}

impl Visitor<'_> for Name<'_> {
    type Value = Result<usize, String>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a field name")
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<Self::Value, E> {
        if self.fields.get_index(self.expected).is_some_and(|(expected, _)| expected == name) {
            return Ok(Ok(self.expected));
        }
        Ok(self.fields.get_index_of(name).ok_or_else(|| name.to_owned()))
    }
}

/// Reads an array's items as rows, counting those that are whole.
pub(super) struct Items<'a, 'text> {
    pub rows: Row<'a, 'text>,
    pub count: &'a mut usize,
}

impl<'de> DeserializeSeed<'de> for Items<'_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        parser.deserialize_seq(self)
    }
}

impl<'de> Visitor<'de> for Items<'_, '_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an array")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        while items.next_element_seed(Row(self.rows.0, self.rows.1))?.is_some() {
            *self.count += 1;
        }
        Ok(())
    }
}
