//! One adjacency list as a bitmap, for testing many vertices against it.

use quiver_model::vector::{PLACES_OF_BITS, write_shifted};

use super::Span;

#[derive(Default)]
pub(crate) struct Marks(
    /// The last word is always 0, and stands for all later ones.
    Vec<u32>,
);

/// Where in an adjacency array marked rows were found, each with the number of the list that it was in.
#[derive(Default, Debug, PartialEq)]
pub(crate) struct Hits {
    pub lists: Vec<u32>,
    pub positions: Vec<u32>,
}

const LANES: usize = 8;

impl Marks {
    /// `list` is sorted.
    pub fn set(&mut self, list: &[u32]) {
        let words = list.last().map_or(0, |last| *last as usize / 32 + 1) + 1;
        if words > self.0.len() {
            self.0.resize(words, 0);
        }
        list.iter().for_each(|row| self.0[*row as usize / 32] |= 1 << (row % 32));
    }

    /// Undoes [`Marks::set`], at the cost of the list and not of the table.
    pub fn clear(&mut self, list: &[u32]) {
        list.iter().for_each(|row| self.0[*row as usize / 32] = 0);
    }

    #[inline]
    pub fn has(&self, row: u32) -> bool {
        self.0.get(row as usize / 32).is_some_and(|word| word >> (row % 32) & 1 == 1)
    }

    /// Adds the marked rows in some `lists` of `targets`, which are numbered from `first`.
    #[cfg_attr(target_arch = "x86_64", expect(unsafe_code, reason = "gathers make this loop twice as fast"))]
    pub fn find(&self, targets: &[u32], lists: &[Span], first: u32, hits: &mut Hits) {
        #[cfg(target_arch = "x86_64")]
        if quiver_model::vector::has_avx2() && !self.0.is_empty() {
            // SAFETY: the processor has just been seen to have the features.
            return unsafe { self.find_with_avx2(targets, lists, first, hits) };
        }
        find_by(targets, lists, first, hits, |rows| self.test_each(rows));
    }

    #[inline(always)]
    fn test_each(&self, rows: &[u32; LANES]) -> u8 {
        (0..).zip(rows).fold(0, |flags, (lane, row)| flags | u8::from(self.has(*row)) << lane)
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,bmi2,popcnt")]
    #[expect(unsafe_code, reason = "gathers make this loop twice as fast")]
    fn find_with_avx2(&self, targets: &[u32], lists: &[Span], first: u32, hits: &mut Hits) {
        use std::arch::x86_64::*;
        let last = _mm256_set1_epi32(self.0.len().checked_sub(1).expect("the bitmap has a last word") as i32);
        find_by(targets, lists, first, hits, |rows| {
            // SAFETY: `rows` is as long as a vector, and no place is beyond the bitmap's last word.
            let (rows, words) = unsafe {
                let rows = _mm256_loadu_si256(rows.as_ptr().cast());
                let places = _mm256_min_epu32(_mm256_srli_epi32::<5>(rows), last);
                (rows, _mm256_i32gather_epi32::<4>(self.0.as_ptr().cast(), places))
            };
            let signs = _mm256_sllv_epi32(words, _mm256_andnot_si256(rows, _mm256_set1_epi32(31)));
            _mm256_movemask_ps(_mm256_castsi256_ps(signs)) as u8
        });
    }
}

#[inline(always)]
fn find_by(targets: &[u32], lists: &[Span], first: u32, hits: &mut Hits, test: impl Fn(&[u32; LANES]) -> u8) {
    // Room has to be cleared, which would be most of the work for one short list.
    match lists {
        [only] if only.len() <= 8 * LANES => find_with_room::<{ 2 * LANES }>(targets, lists, first, hits, test),
        _ => find_with_room::<{ 32 * LANES }>(targets, lists, first, hits, test),
    }
}

/// Most entries are no hit, so they are first noted in room that stays in the cache.
#[inline(always)]
fn find_with_room<const ROOM: usize>(
    targets: &[u32],
    lists: &[Span],
    first: u32,
    hits: &mut Hits,
    test: impl Fn(&[u32; LANES]) -> u8,
) {
    let (mut numbers, mut positions, mut count) = ([0; ROOM], [0; ROOM], 0);
    for (number, list) in (first..).zip(lists) {
        for start in list.range().step_by(LANES) {
            // Reading on into the next list spares a short one a branch on its length.
            let flags = match targets[start..].first_chunk() {
                Some(rows) => test(rows),
                None => test(&std::array::from_fn(|lane| targets.get(start + lane).copied().unwrap_or(0))),
            };
            let flags = u32::from(flags) & ((1 << (list.end as usize - start).min(LANES)) - 1);
            write_shifted(&mut positions[count..], &PLACES_OF_BITS[flags as usize], start as u32);
            numbers[count..count + LANES].fill(number);
            count += flags.count_ones() as usize;
            if count > ROOM - LANES {
                hits.lists.extend_from_slice(&numbers[..count]);
                hits.positions.extend_from_slice(&positions[..count]);
                count = 0;
            }
        }
    }
    hits.lists.extend_from_slice(&numbers[..count]);
    hits.positions.extend_from_slice(&positions[..count]);
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn the_vector_and_the_scalar_loop_find_what_is_marked() {
        let mut dice = StdRng::seed_from_u64(1);
        for (size, count) in [(0, 20), (5, 20), (40, 20), (60, 1), (3000, 20), (3000, 1)] {
            let targets: Vec<u32> = (0..size).map(|_| dice.random_range(0..300)).chain([u32::MAX - 1]).collect();
            let marked: Vec<u32> = (0..200).filter(|_| size > 0 && dice.random_bool(0.6)).collect();
            let starts: Vec<u32> = (0..count).map(|_| dice.random_range(0..=size)).collect();
            let lists: Vec<Span> =
                starts.into_iter().map(|start| Span { start, end: dice.random_range(start..=size + 1) }).collect();
            let all = (7..).zip(&lists).flat_map(|(number, list)| (list.start..list.end).map(move |at| (number, at)));
            let (numbers, positions) = all.filter(|(_, at)| marked.contains(&targets[*at as usize])).unzip();

            let (mut marks, mut chosen, mut scalar) = (Marks::default(), Hits::default(), Hits::default());
            marks.set(&marked);
            marks.find(&targets, &lists, 7, &mut chosen);
            find_by(&targets, &lists, 7, &mut scalar, |rows| marks.test_each(rows));
            assert_eq!(chosen, Hits { lists: numbers, positions });
            assert_eq!(chosen, scalar);
        }
    }
}
