//! One adjacency list as a bitmap, for testing many vertices against it.

#[derive(Default)]
pub(crate) struct Marks(Vec<u64>);

impl Marks {
    /// `list` is sorted.
    pub fn set(&mut self, list: &[u32]) {
        let words = list.last().map_or(0, |last| *last as usize / 64 + 1);
        if words > self.0.len() {
            self.0.resize(words, 0);
        }
        list.iter().for_each(|row| self.0[*row as usize / 64] |= 1 << (row % 64));
    }

    /// Undoes [`Marks::set`], at the cost of the list and not of the table.
    pub fn clear(&mut self, list: &[u32]) {
        list.iter().for_each(|row| self.0[*row as usize / 64] = 0);
    }

    #[inline]
    pub fn has(&self, row: u32) -> bool {
        self.0.get(row as usize / 64).is_some_and(|word| word >> (row % 64) & 1 == 1)
    }

    /// Appends the positions in `list`, counted from `first`, of the rows that are marked.
    pub fn find(&self, list: &[u32], first: u32, found: &mut Vec<u32>) {
        let mut count = found.len();
        found.resize(count + list.len(), 0);
        // Every position is written and only a hit is kept, so there is no branch to mispredict.
        for (position, row) in (first..).zip(list) {
            found[count] = position;
            count += usize::from(self.has(*row));
        }
        found.truncate(count);
    }
}
