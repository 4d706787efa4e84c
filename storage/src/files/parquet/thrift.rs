//! A look at a footer before the decoder gets it. The decoder recurses over the schema and reserves what a count asks
//! for, so a deep schema or a damaged count would end the process, which no error handling can catch.
//! Page headers are read for their checksums, which the decoder passes over.

use quiver_model::{Error, Result};

use super::damaged;

/// A list takes two levels in Parquet, and a type may have 64.
const MAX_SCHEMA_DEPTH: usize = 130;
const MAX_THRIFT_DEPTH: usize = 16;

// The types of Thrift's compact protocol.
const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I32: u8 = 5;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const STRUCT: u8 = 12;

pub(super) fn check(footer: &[u8]) -> Result<()> {
    match Thrift(footer).schema_depth() {
        Some(..=MAX_SCHEMA_DEPTH) => Ok(()),
        Some(_) => Err(Error::exhausted("its schema is nested more than 64 levels deep")),
        None => Err(damaged("its footer cannot be decoded")),
    }
}

/// The pages of a column chunk that have a checksum, each with it. Other damage is left for the decoder to name.
pub(super) fn checksummed_pages(chunk: &[u8]) -> impl Iterator<Item = (&[u8], u32)> {
    let mut rest = Thrift(chunk);
    std::iter::from_fn(move || rest.page()).filter_map(|(page, checksum)| Some((page, checksum?)))
}

struct Thrift<'a>(&'a [u8]);

impl<'a> Thrift<'a> {
    /// Reads a `PageHeader` and the page after it.
    fn page(&mut self) -> Option<(&'a [u8], Option<u32>)> {
        let (mut id, mut length, mut checksum) = (0, None, None);
        while let Some(ty) = self.field(&mut id)? {
            match (id, ty) {
                (3, I32) => length = usize::try_from(self.signed()?).ok(),
                (4, I32) => checksum = Some(self.signed()? as u32),
                _ => self.skip(ty, 0)?,
            }
        }
        Some((self.0.split_off(..length?)?, checksum))
    }

    /// Reads `FileMetaData` as far as the count of its row groups.
    fn schema_depth(&mut self) -> Option<usize> {
        let (mut id, mut depth) = (0, 0);
        loop {
            let ty = self.field(&mut id)??;
            match (id, ty) {
                (2, LIST) => depth = depth.max(self.schema()?),
                (4, LIST) => return self.list().map(|_| depth),
                (1, I32) | (3, I64) | (5.., _) => self.skip(ty, 0)?,
                _ => return None,
            }
        }
    }

    /// The depth of a tree of `SchemaElement`s, which are listed parents first.
    fn schema(&mut self) -> Option<usize> {
        let (mut children_left, mut deepest) = (Vec::<u64>::new(), 0);
        let (count, _) = self.list()?;
        for _ in 0..count {
            let children = self.children_of_element().filter(|children| *children < count)?;
            while children_left.pop_if(|left| *left == 0).is_some() {}
            if let Some(left) = children_left.last_mut() {
                *left -= 1;
            }
            children_left.push(children);
            deepest = deepest.max(children_left.len());
        }
        Some(deepest)
    }

    fn children_of_element(&mut self) -> Option<u64> {
        let (mut id, mut children) = (0, 0);
        while let Some(ty) = self.field(&mut id)? {
            match (id, ty) {
                (5, I32) => children = self.varint()? >> 1,
                (1..=3 | 6..=9, I32) | (4, BINARY) | (10, STRUCT) | (11.., _) => self.skip(ty, 0)?,
                _ => return None,
            }
        }
        Some(children)
    }

    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn varint(&mut self) -> Option<u64> {
        let length = self.0.iter().take(10).position(|byte| byte & 0x80 == 0)? + 1;
        Some(self.0.split_off(..length)?.iter().rfold(0, |number, byte| number << 7 | u64::from(byte & 0x7f)))
    }

    fn signed(&mut self) -> Option<i64> {
        self.varint().map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    /// Moves `id` on to the next field of a struct, and gives its type, unless the struct ends.
    fn field(&mut self, id: &mut u64) -> Option<Option<u8>> {
        let header = self.byte()?;
        if header & 0x0f == 0 {
            return Some(None);
        }
        *id = if header >> 4 == 0 {
            self.varint().filter(|id| *id < 1 << 16)? >> 1
        } else {
            *id + u64::from(header >> 4)
        };
        Some(Some(header & 0x0f))
    }

    /// The count and the type of a list's items, each of which takes a byte at least.
    fn list(&mut self) -> Option<(u64, u8)> {
        let header = self.byte()?;
        let count = if header >> 4 == 15 { self.varint()? } else { u64::from(header >> 4) };
        (count <= self.0.len() as u64).then_some((count, header & 0x0f))
    }

    fn skip(&mut self, ty: u8, depth: usize) -> Option<()> {
        let length = match ty {
            TRUE | FALSE => 0,
            BYTE => 1,
            DOUBLE => 8,
            I16 | I32 | I64 => return self.varint().map(drop),
            BINARY => self.varint()?.try_into().ok()?,
            LIST if depth < MAX_THRIFT_DEPTH => {
                let (count, item) = self.list()?;
                return (0..count).try_for_each(|_| self.skip(item.max(BYTE), depth + 1));
            }
            STRUCT if depth < MAX_THRIFT_DEPTH => {
                while let Some(ty) = self.field(&mut 0)? {
                    self.skip(ty, depth + 1)?;
                }
                0
            }
            _ => return None,
        };
        self.0.split_off(..length).map(drop)
    }
}
