//! Packs the columns of a key into one integer, giving each only the bits that its values so far need.

use std::ops::{BitOrAssign, Shl, Shr};

use arrow::buffer::{BooleanBuffer, NullBuffer};

use super::Words;

pub(crate) trait Packed:
    Copy + Default + Eq + From<u64> + BitOrAssign + Shl<u32, Output = Self> + Shr<u32, Output = Self>
{
    fn low(self) -> u64;

    /// Its top bits are the best.
    fn hash(self) -> u64;
}

impl Packed for u64 {
    #[inline]
    fn low(self) -> u64 {
        self
    }

    #[inline]
    fn hash(self) -> u64 {
        let product = self.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (product ^ product >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93)
    }
}

impl Packed for u128 {
    #[inline]
    fn low(self) -> u64 {
        self as u64
    }

    #[inline]
    fn hash(self) -> u64 {
        (self.low() ^ (self >> 64_u32).low().hash()).hash()
    }
}

/// A value is held as its distance above `base`, which wraps around. A null is one more bit, with a distance of 0.
#[derive(Clone, Copy, Default)]
struct Field {
    base: i64,
    bits: u32,
    has_nulls: bool,
}

impl Field {
    fn mask(self) -> u64 {
        u64::MAX.checked_shr(64 - self.bits).unwrap_or(0)
    }

    fn distance(self, value: i64) -> u64 {
        value.wrapping_sub(self.base) as u64
    }

    fn width(self) -> u32 {
        self.bits + u32::from(self.has_nulls)
    }

    fn holds(self, (least, greatest): (i64, i64)) -> bool {
        self.distance(least) <= self.distance(greatest) && self.distance(greatest) <= self.mask()
    }
}

#[derive(Default)]
pub(crate) struct Packing(Vec<Field>);

impl Packing {
    pub fn new(columns: usize) -> Self {
        Self(vec![Field::default(); columns])
    }

    pub fn bits(&self) -> u32 {
        self.0.iter().map(|field| field.width()).sum()
    }

    /// A packing for the keys `held` in this one and for `added`, if 128 bits are enough.
    /// Above `tight_bits` nothing is gained by sparing bits, so each field gets room to grow.
    pub fn widened(&self, held: &[Words], added: &[Words], tight_bits: u32) -> Option<Self> {
        let (mut fields, mut ranges) = (Vec::new(), Vec::new());
        for ((field, held), added) in self.0.iter().zip(held).zip(added) {
            let (before, now) = (held.range(), added.range());
            let range = before.into_iter().chain(now).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0, 0));
            let needed = 64 - range.1.abs_diff(range.0).leading_zeros();
            // A field that was outgrown at least doubles, so that keys are seldom packed again.
            let is_outgrown = before.is_some() && !field.holds(range);
            let bits = needed.max(field.bits + u32::from(is_outgrown)).min(64);
            fields.push(Field { bits, has_nulls: field.has_nulls || added.nulls.is_some(), ..*field });
            ranges.push((range, needed, field.holds(range)));
        }
        let mut packing = Self(fields);
        let is_loose = packing.bits() > tight_bits;
        if is_loose {
            packing.0.iter_mut().zip(&ranges).for_each(|(field, (_, needed, _))| field.bits = *needed);
            let varying = packing.0.iter().filter(|field| field.bits > 0).count().max(1) as u32;
            let spare = if packing.bits() <= 64 { 64 } else { 128_u32 }.checked_sub(packing.bits())? / varying;
            let fields = packing.0.iter_mut().filter(|field| field.bits > 0);
            fields.for_each(|field| field.bits = (field.bits + spare).min(64));
        }
        for (field, ((least, greatest), _, is_held)) in packing.0.iter_mut().zip(ranges) {
            if is_loose || !is_held {
                field.base = least.wrapping_sub_unsigned((field.mask() - greatest.abs_diff(least)) / 2);
            }
        }
        Some(packing)
    }

    /// `None` if a value lies outside its field.
    pub fn pack<K: Packed>(&self, columns: &[Words]) -> Option<Vec<K>> {
        let (mut keys, mut shift) = (vec![K::default(); columns.first()?.values.len()], 0);
        for (field, Words { values, nulls }) in self.0.iter().zip(columns) {
            let (rows, mut used) = (keys.iter_mut().zip(values.iter()), 0);
            match nulls {
                None if field.bits == 0 => values.iter().for_each(|value| used |= field.distance(*value)),
                None => rows.for_each(|(key, value)| {
                    used |= field.distance(*value);
                    *key |= K::from(field.distance(*value)) << shift;
                }),
                Some(_) if !field.has_nulls => return None,
                Some(nulls) => rows.zip(nulls).for_each(|((key, value), is_known)| {
                    let distance = if is_known { field.distance(*value) } else { 0 };
                    used |= distance;
                    *key |= K::from(distance) << shift;
                    *key |= K::from(u64::from(!is_known)) << (shift + field.bits);
                }),
            }
            if used > field.mask() {
                return None;
            }
            shift += field.width();
        }
        Some(keys)
    }

    pub fn unpack<K: Packed>(&self, keys: &[K]) -> Vec<Words> {
        let mut end = 0;
        let column = |field: &Field| {
            let (shift, mask) = (if field.width() == 0 { 0 } else { end }, field.mask());
            end += field.width();
            let values = keys.iter().map(|key| field.base.wrapping_add_unsigned((*key >> shift).low() & mask));
            let is_known = |row: usize| (keys[row] >> (shift + field.bits)).low() & 1 == 0;
            let nulls = field.has_nulls.then(|| NullBuffer::new(BooleanBuffer::collect_bool(keys.len(), is_known)));
            Words { values: values.collect::<Vec<_>>().into(), nulls: nulls.filter(|nulls| nulls.null_count() > 0) }
        };
        self.0.iter().map(column).collect()
    }
}
