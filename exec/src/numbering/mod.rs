//! Numbers keys of a fixed width from 0, in the order in which they first appear.

mod packing;
mod table;
mod words;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
pub(crate) use packing::{Packed, Packing};
use quiver_model::Result;
use table::{MOST_DENSE_BITS, Table};
pub(crate) use words::Words;

const MOST_KEYS: usize = 1 << 31;

pub(crate) struct Numbering {
    packing: Packing,
    table: Width,
}

enum Width {
    Narrow(Table<u64>),
    Wide(Table<u128>),
}

macro_rules! with_table {
    ($width:expr, $table:ident => $body:expr) => {
        match $width {
            Width::Narrow($table) => $body,
            Width::Wide($table) => $body,
        }
    };
}

impl Numbering {
    /// For keys of at least one column, of types that [`Words`] can hold.
    pub fn new(columns: usize) -> Self {
        Self { packing: Packing::new(columns), table: Width::Narrow(Table::new(Vec::new(), 0)) }
    }

    pub fn count(&self) -> usize {
        with_table!(&self.table, table => table.keys().len())
    }

    pub fn bytes(&self) -> usize {
        with_table!(&self.table, table => table.bytes())
    }

    pub fn is_dense(&self) -> bool {
        with_table!(&self.table, table => table.is_dense)
    }

    /// The number of each row's key. `None`, with nothing changed, if the keys no longer fit in 128 bits.
    pub fn number(&mut self, columns: &[ArrayRef]) -> Option<Vec<usize>> {
        let columns: Vec<Words> = columns.iter().map(Words::of).collect();
        let mut numbers = vec![0; columns.first()?.values.len()];
        if self.count() + numbers.len() > MOST_KEYS {
            return None;
        }
        if self.count() == 0 || self.number_as_packed(&columns, &mut numbers).is_none() {
            self.widen(&columns)?;
            self.number_as_packed(&columns, &mut numbers)?;
        }
        Some(numbers)
    }

    /// The keys, in the order of their numbers.
    pub fn keys<'a>(&self, types: impl IntoIterator<Item = &'a DataType>) -> Result<Vec<ArrayRef>> {
        self.words().into_iter().zip(types).map(|(words, ty)| words.into_array(ty)).collect()
    }

    fn words(&self) -> Vec<Words> {
        with_table!(&self.table, table => self.packing.unpack(table.keys()))
    }

    fn number_as_packed(&mut self, columns: &[Words], numbers: &mut [usize]) -> Option<()> {
        with_table!(&mut self.table, table => table.number(&self.packing.pack(columns)?, numbers));
        Some(())
    }

    fn widen(&mut self, added: &[Words]) -> Option<()> {
        let held = self.words();
        let packing = self.packing.widened(&held, added, MOST_DENSE_BITS)?;
        self.table = match packing.bits() {
            bits @ ..=64 => Width::Narrow(Table::new(packing.pack(&held)?, bits)),
            bits => Width::Wide(Table::new(packing.pack(&held)?, bits)),
        };
        self.packing = packing;
        Some(())
    }
}
