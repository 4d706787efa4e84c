//! The bytes of one value in Parquet's Variant encoding.
//!
//! Nothing in them is trusted: depth, and the work that overlapping offsets could multiply, are both bounded.

use crate::temporal::NANOS_PER_DAY;
use crate::{Decimal, Error, Object, Result, Value};

/// As for JSON.
const MAX_DEPTH: usize = 127;
/// Each use of a name copies it.
const MAX_NAME_BYTES: usize = 128 << 20;

pub(super) fn damaged(cause: &str) -> Error {
    Error::invalid(format!("a Variant value is damaged: {cause}"))
}

pub(super) fn decode(metadata: &[u8], value: &[u8]) -> Result<Value> {
    let names = Names::of(metadata)?;
    Decoder { names, bytes_left: value.len(), name_bytes_left: MAX_NAME_BYTES }.value(value, 0)
}

/// Takes `count` bytes off the front.
fn take<'a>(bytes: &mut &'a [u8], count: usize) -> Result<&'a [u8]> {
    bytes.split_off(..count).ok_or_else(|| damaged("it is cut short"))
}

fn fixed<const N: usize>(mut bytes: &[u8]) -> Result<[u8; N]> {
    Ok(take(&mut bytes, N)?.try_into().unwrap_or([0; N]))
}

fn unsigned(bytes: &[u8]) -> usize {
    bytes.iter().rfold(0, |number, byte| number << 8 | usize::from(*byte))
}

fn text(bytes: &[u8]) -> Result<&str> {
    std::str::from_utf8(bytes).map_err(|_| damaged("its text is not valid UTF-8"))
}

/// The width in bytes that the lowest two of `bits` stand for.
fn width(bits: u8) -> usize {
    usize::from(bits & 3) + 1
}

/// Runs of `data`, each from one of `offsets`.
struct Runs<'a> {
    offsets: &'a [u8],
    width: usize,
    data: &'a [u8],
}

impl<'a> Runs<'a> {
    fn of(mut bytes: &'a [u8], count: usize, width: usize) -> Result<Self> {
        let offsets = take(&mut bytes, (count + 1) * width)?;
        Ok(Self { offsets, width, data: take(&mut bytes, unsigned(&offsets[count * width..]))? })
    }

    fn offset(&self, index: usize) -> Option<usize> {
        self.offsets.get(index * self.width..(index + 1) * self.width).map(unsigned)
    }

    /// The values of an object may lie in any order, so only their starts are known.
    fn starting_at(&self, index: usize) -> Result<&'a [u8]> {
        self.offset(index).and_then(|start| self.data.get(start..)).ok_or_else(|| damaged("an offset is out of range"))
    }
}

struct Names<'a>(Runs<'a>);

impl<'a> Names<'a> {
    fn of(mut metadata: &'a [u8]) -> Result<Self> {
        let header = take(&mut metadata, 1)?[0];
        if header & 0x0f != 1 {
            return Err(Error::invalid(format!("version {} of Variant is not supported", header & 0x0f)));
        }
        let count = unsigned(take(&mut metadata, width(header >> 6))?);
        // Some writers leave out the one offset of no names.
        Runs::of(if count == 0 { &[0; 4] } else { metadata }, count, width(header >> 6)).map(Self)
    }

    fn get(&self, id: usize) -> Result<&'a str> {
        let name = self.0.offset(id).zip(self.0.offset(id + 1)).and_then(|(start, end)| self.0.data.get(start..end));
        text(name.ok_or_else(|| damaged("a field has no name"))?)
    }
}

struct Decoder<'a> {
    names: Names<'a>,
    bytes_left: usize,
    name_bytes_left: usize,
}

impl Decoder<'_> {
    fn spend(&mut self, bytes: usize) -> Result<()> {
        self.bytes_left = self.bytes_left.checked_sub(bytes).ok_or_else(|| damaged("its parts overlap"))?;
        Ok(())
    }

    fn value(&mut self, mut bytes: &[u8], depth: usize) -> Result<Value> {
        let first = take(&mut bytes, 1)?[0];
        self.spend(1)?;
        let header = first >> 2;
        match first & 3 {
            0 => self.primitive(header, bytes),
            1 => Ok(text(self.run(bytes, header.into())?)?.into()),
            _ if depth >= MAX_DEPTH => {
                Err(Error::invalid(format!("a Variant value is nested more than {MAX_DEPTH} levels deep")))
            }
            2 => self.object(header, bytes, depth + 1),
            _ => {
                let count = unsigned(take(&mut bytes, if header & 4 == 0 { 1 } else { 4 })?);
                let items = Runs::of(bytes, count, width(header))?;
                let items = (0..count).map(|index| self.value(items.starting_at(index)?, depth + 1));
                items.collect::<Result<_>>().map(Value::Array)
            }
        }
    }

    fn object(&mut self, header: u8, mut bytes: &[u8], depth: usize) -> Result<Value> {
        let count = unsigned(take(&mut bytes, if header & 16 == 0 { 1 } else { 4 })?);
        let ids = take(&mut bytes, count * width(header >> 2))?.chunks(width(header >> 2));
        let values = Runs::of(bytes, count, width(header))?;
        let mut fields = Vec::new();
        for (index, id) in ids.enumerate() {
            let name = self.names.get(unsigned(id))?;
            let left = self.name_bytes_left.checked_sub(name.len());
            self.name_bytes_left = left.ok_or_else(|| Error::exhausted("a Variant value is larger than 128 MiB"))?;
            fields.push((name.to_owned(), self.value(values.starting_at(index)?, depth)?));
        }
        object_of(fields)
    }

    fn run<'b>(&mut self, mut bytes: &'b [u8], length: usize) -> Result<&'b [u8]> {
        let run = take(&mut bytes, length)?;
        self.spend(length).map(|()| run)
    }

    /// Writers give an integer the narrowest width that holds it, so the width means nothing and all are bigints.
    fn primitive(&mut self, id: u8, mut bytes: &[u8]) -> Result<Value> {
        let long = |bytes| fixed(bytes).map(i64::from_le_bytes);
        Ok(match id {
            0 => Value::Null,
            1 | 2 => Value::Boolean(id == 1),
            3 => Value::BigInt(i8::from_le_bytes(fixed(bytes)?).into()),
            4 => Value::BigInt(i16::from_le_bytes(fixed(bytes)?).into()),
            5 => Value::BigInt(i32::from_le_bytes(fixed(bytes)?).into()),
            6 => Value::BigInt(long(bytes)?),
            7 => Value::Double(f64::from_le_bytes(fixed(bytes)?)),
            8..=10 => {
                let scale = take(&mut bytes, 1)?[0];
                let units = match id {
                    8 => i32::from_le_bytes(fixed(bytes)?).into(),
                    9 => long(bytes)?.into(),
                    _ => i128::from_le_bytes(fixed(bytes)?),
                };
                if scale > Decimal::MAX_DIGITS || units.unsigned_abs() >= 10u128.pow(Decimal::MAX_DIGITS.into()) {
                    return Err(damaged("a decimal has too many digits"));
                }
                Value::Decimal(Decimal { units, scale })
            }
            11 => Value::Date(i32::from_le_bytes(fixed(bytes)?)),
            12 | 13 => Value::DateTime(i128::from(long(bytes)?) * 1000),
            14 => Value::Float(f32::from_le_bytes(fixed(bytes)?)),
            15 | 16 => {
                let length = unsigned(take(&mut bytes, 4)?);
                let run = self.run(bytes, length)?;
                if id == 15 { Value::Binary(run.to_vec()) } else { text(run)?.into() }
            }
            17 => match long(bytes)?.saturating_mul(1000) {
                nanos @ 0..=NANOS_PER_DAY => Value::Time(nanos),
                _ => return Err(damaged("a time is out of range")),
            },
            18 | 19 => Value::DateTime(long(bytes)?.into()),
            20 => Value::Uuid(fixed(bytes)?),
            _ => return Err(Error::invalid(format!("type {id} of Variant is not supported"))),
        })
    }
}

pub(super) fn object_of(fields: Vec<(String, Value)>) -> Result<Value> {
    let object = Object::from_distinct(fields);
    if object.by_name().windows(2).any(|pair| pair[0].0 == pair[1].0) {
        return Err(damaged("an object has two fields with one name"));
    }
    Ok(Value::Object(object))
}
