//! Columns and batches inside the messages that processes of one version send each other. Nothing here is stored.

use std::fmt;

use arrow::array::RecordBatch;
use arrow::error::ArrowError;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::{Column, Kind, Type};

/// As Arrow IPC.
#[derive(Debug, Clone)]
pub struct Batch(pub RecordBatch);

/// As their bytes.
#[derive(Debug, Clone)]
pub struct Numbers(pub Vec<u32>);

impl Serialize for Batch {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let write = || {
            let mut writer = StreamWriter::try_new(Vec::new(), self.0.schema_ref())?;
            writer.write(&self.0)?;
            writer.into_inner()
        };
        serializer.serialize_bytes(&write().map_err(ser::Error::custom)?)
    }
}

impl<'de> Deserialize<'de> for Batch {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let read = |bytes: &[u8]| {
            let batch = StreamReader::try_new(bytes, None)?.next();
            batch.unwrap_or_else(|| Err(ArrowError::IpcError("there is no batch".into()))).map(Self)
        };
        deserializer.deserialize_bytes(FromBytes(read))
    }
}

impl Serialize for Numbers {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0.iter().map(|number| number.to_le_bytes()).collect::<Vec<_>>().as_flattened())
    }
}

impl<'de> Deserialize<'de> for Numbers {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let read = |bytes: &[u8]| Ok(Self(bytes.as_chunks().0.iter().map(|it| u32::from_le_bytes(*it)).collect()));
        deserializer.deserialize_bytes(FromBytes(read))
    }
}

impl Serialize for Column {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let packed = self.pack(&with_unknowns(self.kind().clone())).map_err(ser::Error::custom)?;
        let batch = RecordBatch::try_from_iter_with_nullable([("", packed, true)]);
        (self.kind(), Batch(batch.map_err(ser::Error::custom)?)).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Column {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (kind, Batch(batch)) = Deserialize::deserialize(deserializer)?;
        let ty = with_unknowns(kind);
        match batch.columns() {
            [packed] if *packed.data_type() == ty.data_type() => Ok(Self::unpack(&ty, packed)),
            _ => Err(de::Error::custom("a column is not of its kind")),
        }
    }
}

fn with_unknowns(kind: Kind) -> Type {
    Type::known(kind).or_null().or_missing()
}

struct FromBytes<F>(F);

impl<T, F: FnOnce(&[u8]) -> Result<T, ArrowError>> de::Visitor<'_> for FromBytes<F> {
    type Value = T;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("bytes")
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<T, E> {
        self.0(bytes).map_err(E::custom)
    }
}
