//! Hands what the parser finds to a [`Builder`]. Of two fields with one name, the first wins.

use std::fmt;

use indexmap::IndexMap;
use quiver_model::{Decimal, Object, Type, Value};
use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::builder::{Builder, Data, Fields, State, put, put_end};

fn large_integer(integer: u64) -> Value {
    i64::try_from(integer).map_or(Value::Decimal(Decimal { units: integer.into(), scale: 0 }), Value::BigInt)
}

impl Builder {
    fn mixed<E: de::Error>(&mut self, value: &Value) -> Result<(), E> {
        self.put_mixed(value).map_err(E::custom)
    }
}

impl<'de> DeserializeSeed<'de> for &mut Builder {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Builder {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a value")
    }

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        self.states.push(State::Null);
        Ok(())
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<(), E> {
        let row = self.begin(|| Data::Boolean(Vec::new()));
        let Data::Boolean(values) = &mut self.data else { return self.mixed(&value.into()) };
        put(values, row, value);
        Ok(())
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<(), E> {
        let row = self.begin(|| Data::BigInt(Vec::new()));
        let Data::BigInt(values) = &mut self.data else { return self.mixed(&value.into()) };
        put(values, row, value);
        Ok(())
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<(), E> {
        if let Ok(value) = i64::try_from(value) {
            return self.visit_i64(value);
        }
        self.begin(|| Data::Nothing);
        self.mixed(&large_integer(value))
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<(), E> {
        let row = self.begin(|| Data::Double(Vec::new()));
        let Data::Double(values) = &mut self.data else { return self.mixed(&value.into()) };
        put(values, row, value);
        Ok(())
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<(), E> {
        let row = self.begin(|| Data::String { ends: vec![0], bytes: Vec::new() });
        let Data::String { ends, bytes } = &mut self.data else { return self.mixed(&value.into()) };
        bytes.extend_from_slice(value.as_bytes());
        put_end(ends, row, bytes.len());
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut values: A) -> Result<(), A::Error> {
        let depth = self.depth + 1;
        let typed = || Data::Array { ends: vec![0], items: Box::new(Builder::new(depth)) };
        let row = self.begin(|| if depth > Type::MAX_DEPTH { Data::Nothing } else { typed() });
        let Data::Array { ends, items } = &mut self.data else { return self.mixed(&Whole.visit_seq(values)?) };
        while values.next_element_seed(&mut **items)?.is_some() {}
        put_end(ends, row, items.rows());
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        let depth = self.depth + 1;
        let row = self.begin(|| if depth > Type::MAX_DEPTH { Data::Nothing } else { Data::Object(Fields::default()) });
        let Data::Object(fields) = &mut self.data else { return self.mixed(&Whole.visit_map(entries)?) };
        let (mut expected, mut overflow) = (0, None);
        while let Some(name) = entries.next_key_seed(Name { fields, expected })? {
            let index = match name {
                Ok(index) => index,
                Err(new) if fields.len() < Type::MAX_FIELDS => fields.insert_full(new, Builder::new(depth)).0,
                Err(new) => {
                    overflow.get_or_insert_with(IndexMap::new).entry(new).or_insert(entries.next_value_seed(Whole)?);
                    continue;
                }
            };
            let field = &mut fields[index];
            if field.rows() > row {
                entries.next_value::<IgnoredAny>()?;
                continue;
            }
            field.catch_up(&self.states[..row]);
            entries.next_value_seed(&mut *field).inspect_err(|_| field.failed = true)?;
            expected = index + 1;
        }
        overflow.map_or(Ok(()), |overflow| self.put_overflow(overflow).map_err(de::Error::custom))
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
pub(super) struct Items<'a> {
    pub builder: &'a mut Builder,
    pub count: &'a mut usize,
}

impl<'de> DeserializeSeed<'de> for Items<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        parser.deserialize_seq(self)
    }
}

impl<'de> Visitor<'de> for Items<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an array")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        while items.next_element_seed(&mut *self.builder)?.is_some() {
            *self.count += 1;
        }
        Ok(())
    }
}

/// Reads a whole [`Value`], for a column of mixed types.
struct Whole;

impl<'de> DeserializeSeed<'de> for Whole {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<Value, D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Whole {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a value")
    }

    fn visit_unit<E: de::Error>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Value, E> {
        Ok(large_integer(value))
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        std::iter::from_fn(|| items.next_element_seed(Self).transpose()).collect::<Result<_, _>>().map(Value::Array)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        let mut fields = IndexMap::<String, Value, foldhash::fast::RandomState>::default();
        while let Some(name) = entries.next_key()? {
            fields.entry(name).or_insert(entries.next_value_seed(Self)?);
        }
        Ok(Value::Object(Object::from_distinct(fields)))
    }
}
