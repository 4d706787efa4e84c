//! How many different values a column has, by HyperLogLog.
//!
//! Each segment has its own sketch, so a small write sketches only its own rows.

use std::sync::Arc;

use quiver_model::Result;

use super::{Segment, TableColumn};
use crate::index::{Form, Keys};
use crate::memory::{Cached, Charge, Footprint};
use crate::work::on_rows;

/// Gives an error of about 2%.
const REGISTER_BITS: u32 = 11;
const REGISTERS: usize = 1 << REGISTER_BITS;

pub(super) struct Sketch {
    pub registers: Vec<u8>,
    charge: Charge,
}

impl Cached for Sketch {
    fn footprint(&self) -> Footprint {
        self.charge.footprint()
    }
}

impl Sketch {
    pub async fn of(segment: &Arc<Segment>, path: &[String]) -> Result<Arc<Self>> {
        let (scope, key) = (&segment.scope, segment.scope.key(&("sketch", path)));
        if let Some(sketch) = scope.cache.get(key) {
            return Ok(sketch);
        }
        let (column, charge) = (segment.column(path).await?, scope.cache.borrow(REGISTERS));
        scope
            .load(key, on_rows(segment.rows as usize, move || Ok(Self { registers: registers(&column)?, charge })))
            .await
    }
}

pub(super) fn merged<'a>(sketches: impl Iterator<Item = &'a Vec<u8>>) -> Vec<u8> {
    sketches.fold(vec![0; REGISTERS], |all, own| all.iter().zip(own).map(|(all, own)| *all.max(own)).collect())
}

/// The number of different known values that went into `registers`.
pub(super) fn estimate(registers: &[u8]) -> u64 {
    let sum: f64 = registers.iter().map(|rank| 1.0 / (1u64 << rank) as f64).sum();
    let (size, empty) = (REGISTERS as f64, registers.iter().filter(|rank| **rank == 0).count());
    let estimate = 0.7213 / (1.0 + 1.079 / size) * size * size / sum;
    let is_small = estimate <= 2.5 * size && empty > 0;
    (if is_small { size * (size / empty as f64).ln() } else { estimate }).round() as u64
}

fn registers(column: &TableColumn) -> Result<Vec<u8>> {
    let mut registers = vec![0; REGISTERS];
    for batch in column.batches() {
        let keys = Keys::encode(Form::of([column.kind()]), &[batch?])?;
        for hash in (0..keys.len()).filter_map(|row| keys.get(row)).map(|key| key.hash()) {
            let rank = (hash | (REGISTERS as u64 - 1)).leading_zeros() as u8 + 1;
            let register = &mut registers[hash as usize % REGISTERS];
            *register = rank.max(*register);
        }
    }
    Ok(registers)
}
