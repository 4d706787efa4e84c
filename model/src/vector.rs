//! The tight loops that every operator shares, with the widest instructions that the processor has.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, PrimitiveArray, UInt32Array};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer, ScalarBuffer};
use arrow::datatypes::ArrowPrimitiveType;
use arrow::downcast_primitive_array;

use crate::Result;

#[inline]
pub fn has_avx2() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi2") && is_x86_feature_detected!("popcnt");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

/// Runs `work`, with whatever is inlined into it compiled for AVX2 if that is there.
#[inline(always)]
#[cfg_attr(target_arch = "x86_64", expect(unsafe_code, reason = "the baseline cannot compare 64-bit lanes"))]
pub fn widest<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if has_avx2() {
        #[target_feature(enable = "avx2,bmi2,popcnt")]
        fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the processor has just been seen to have these features.
        return unsafe { with_avx2(work) };
    }
    work()
}

/// How many turns of a loop a cache miss lasts.
pub const READ_AHEAD: usize = 48;

/// Starts to bring `values[place]` into the cache. Unlike a read it holds nothing up, and the place need not be there.
#[inline(always)]
#[cfg_attr(target_arch = "x86_64", expect(unsafe_code, reason = "it takes a third off a probe of a large table"))]
pub fn prefetch<T>(values: &[T], place: usize) {
    let address = values.as_ptr().wrapping_add(place);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it cannot fault, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    std::hint::black_box(address);
}

/// Maps `places` with `read`, which looks at `values` there. If those outgrow the cache, each is asked for ahead.
#[inline(always)]
pub fn read_scattered<P: Copy, T, R>(
    values: &[T],
    places: &[P],
    place: impl Fn(P) -> usize,
    read: impl Fn(usize) -> R,
) -> Vec<R> {
    const CACHED_BYTES: usize = 2 << 20;
    let Some(later) = places.get(READ_AHEAD..).filter(|_| size_of_val(values) > CACHED_BYTES) else {
        return places.iter().map(|it| read(place(*it))).collect();
    };
    let mut results = Vec::with_capacity(places.len());
    results.extend(places.iter().zip(later).map(|(now, later)| {
        prefetch(values, place(*later));
        read(place(*now))
    }));
    results.extend(places[later.len()..].iter().map(|it| read(place(*it))));
    results
}

/// For each byte, the places of its set bits, and then zeros.
pub static PLACES_OF_BITS: [[u32; 8]; 256] = {
    let (mut table, mut byte) = ([[0; 8]; 256], 0);
    while byte < 256 {
        let (mut rest, mut count) = (byte as u32, 0);
        while rest != 0 {
            table[byte][count] = rest.trailing_zeros();
            (rest, count) = (rest & (rest - 1), count + 1);
        }
        byte += 1;
    }
    table
};

/// Writes `numbers`, each with `added`, at the start of `slots`. An array's own `map` is not inlined.
#[inline(always)]
pub fn write_shifted(slots: &mut [u32], numbers: &[u32; 8], added: u32) {
    for (slot, number) in slots[..8].iter_mut().zip(numbers) {
        *slot = number.wrapping_add(added);
    }
}

/// The places of the `count` bits that are set.
pub fn set_places(flags: &BooleanBuffer, count: usize) -> Vec<u32> {
    if count * 16 < flags.len() {
        let mut places = Vec::with_capacity(count);
        places.extend(flags.set_indices_u32());
        return places;
    }
    let (mut places, mut filled) = (vec![0; count + 8], 0);
    widest(
        #[inline(always)]
        || {
            for (word, first) in flags.bit_chunks().iter_padded().zip((0u32..).step_by(64)) {
                for (byte, first) in word.to_le_bytes().into_iter().zip((first..).step_by(8)) {
                    write_shifted(&mut places[filled..], &PLACES_OF_BITS[usize::from(byte)], first);
                    filled += byte.count_ones() as usize;
                }
            }
        },
    );
    places.truncate(count);
    places
}

/// Packs the result of `test` for each pair. `right` may be one value for all.
#[inline(always)]
pub fn test_pairs<T: Copy>(left: &[T], right: &[T], test: impl Fn(T, T) -> bool) -> BooleanBuffer {
    #[inline(always)]
    fn pack<T: Copy>(left: &[T], right: &[T], test: impl Fn(T, T) -> bool) -> u64 {
        (0..).zip(left.iter().zip(right)).fold(0, |word, (bit, (x, y))| word | u64::from(test(*x, *y)) << bit)
    }
    let ((chunks, rest), mut words) = (left.as_chunks::<64>(), vec![0u64; left.len() / 64 + 1]);
    widest(
        #[inline(always)]
        || {
            if let [constant] = *right {
                for (word, chunk) in words.iter_mut().zip(chunks) {
                    *word = pack(chunk, chunk, |x, _| test(x, constant));
                }
                words[chunks.len()] = pack(rest, rest, |x, _| test(x, constant));
            } else {
                let (others, other_rest) = right.as_chunks::<64>();
                for ((word, chunk), other) in words.iter_mut().zip(chunks).zip(others) {
                    *word = pack(chunk, other, &test);
                }
                words[chunks.len()] = pack(rest, other_rest, &test);
            }
        },
    );
    words.iter_mut().for_each(|word| *word = word.to_le());
    BooleanBuffer::new(Buffer::from_vec(words), 0, left.len())
}

/// The bits at `rows`. Arrow's kernel branches on each.
fn take_flags(flags: &BooleanBuffer, rows: &[u32]) -> BooleanBuffer {
    let (bytes, offset) = (flags.values(), flags.offset());
    let word = |rows: &[u32]| {
        let bits = rows.iter().map(|row| *row as usize + offset).map(|place| bytes[place / 8] >> (place % 8) & 1);
        (0..).zip(bits).fold(0u64, |word, (place, bit)| word | u64::from(bit) << place).to_le()
    };
    let mut words = vec![0; rows.len().div_ceil(64)];
    widest(
        #[inline(always)]
        || {
            for (slot, rows) in words.iter_mut().zip(rows.chunks(64)) {
                *slot = word(rows);
            }
        },
    );
    BooleanBuffer::new(Buffer::from_vec(words), 0, rows.len())
}

/// Arrow's `take`.
pub fn take(array: &dyn Array, rows: &UInt32Array) -> Result<ArrayRef> {
    fn primitives<T: ArrowPrimitiveType>(array: &PrimitiveArray<T>, rows: &[u32]) -> ArrayRef {
        let values: &[T::Native] = array.values();
        let taken = read_scattered(values, rows, |row| row as usize, |row| values[row]);
        let taken = PrimitiveArray::<T>::new(ScalarBuffer::from(taken), nulls(array, rows));
        Arc::new(taken.with_data_type(array.data_type().clone()))
    }
    fn nulls(array: &dyn Array, rows: &[u32]) -> Option<NullBuffer> {
        let known = array.nulls().filter(|known| known.null_count() > 0)?;
        Some(NullBuffer::new(take_flags(known.inner(), rows))).filter(|known| known.null_count() > 0)
    }
    let general = || Ok(arrow::compute::take(array, rows, None)?);
    if rows.null_count() > 0 {
        return general();
    }
    if let Some(flags) = array.as_boolean_opt() {
        return Ok(Arc::new(BooleanArray::new(take_flags(flags.values(), rows.values()), nulls(array, rows.values()))));
    }
    downcast_primitive_array!(array => Ok(primitives(array, rows.values())), _ => general())
}

#[cfg(test)]
mod tests {
    use arrow::array::Int64Array;

    use super::*;

    #[test]
    fn a_large_array_is_read_like_a_small_one() {
        let values: Vec<u64> = (0..300_000).map(|place| 3 * place).collect();
        for count in [0, 1, READ_AHEAD, 1000] {
            let places: Vec<usize> = (0..count).map(|place| place * 7919 % values.len()).collect();
            let read = read_scattered(&values, &places, |place| place, |place| values[place]);
            assert!(read.into_iter().eq(places.iter().map(|place| 3 * *place as u64)));
        }
    }

    #[test]
    fn the_loops_agree_with_plain_ones() {
        for (rows, period) in [(0, 1), (1, 1), (63, 2), (64, 1), (200, 3), (1000, 40)] {
            let numbers: Vec<i64> = (0..rows + 3).map(|row| row * 7 % period).collect();
            let flags = test_pairs(&numbers, &[0], |x, y| x == y).slice(3, rows as usize);
            assert_eq!(flags, numbers[3..].iter().map(|number| *number == 0).collect());
            assert_eq!(test_pairs(&numbers[1..], &numbers[..numbers.len() - 1], |x, y| x < y), {
                numbers.windows(2).map(|pair| pair[1] < pair[0]).collect()
            });
            assert_eq!(set_places(&flags, flags.count_set_bits()), flags.set_indices_u32().collect::<Vec<_>>());

            let picks = UInt32Array::from_iter_values((0..rows as u32).map(|row| row * 5 % rows as u32));
            let integers = Int64Array::new(numbers[3..].to_vec().into(), Some(flags.clone().into()));
            for array in [&integers as &dyn Array, &BooleanArray::new(flags, None)] {
                assert_eq!(&take(array, &picks).unwrap(), &arrow::compute::take(array, &picks, None).unwrap());
            }
        }
    }
}
