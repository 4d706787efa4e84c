//! Finding the rows of a shared table by key.
//!
//! Each worker indexes its own rows. A key by which the table is shared goes to its owner alone, and any other to all.

use std::collections::HashMap;

use arrow::array::UInt32Array;
use futures::FutureExt;
use futures::future::try_join_all;
use quiver_model::{Column, Result};

use super::{Reply, Shared, Wanted, owners_of, wait};
use crate::{KeyIndex, Matches, Path};

/// Where the rows of each key begin and end, and the rows. Equal keys share theirs.
type Found = [Vec<u32>; 3];

impl Shared {
    /// `own` is the index of this worker's rows by `paths`.
    pub fn probe(&self, own: &KeyIndex, paths: &[Path], keys: &[Column]) -> Result<Matches> {
        let (count, me) = (keys[0].len(), self.team.me);
        let mut dealt = vec![Vec::new(); self.team.size()];
        if paths == self.owned_by() {
            (0..).zip(owners_of(keys, self.team.size())?).for_each(|(row, owner)| dealt[usize::from(owner)].push(row));
        } else {
            dealt.fill((0..count as u32).collect());
        }
        let keys_of = |member: usize| {
            let rows = UInt32Array::from(dealt[member].clone());
            keys.iter().map(|key| key.take(&rows)).collect::<Result<Vec<_>>>()
        };
        let mut asked = Vec::new();
        for member in (0..dealt.len()).filter(|member| *member != me && !dealt[*member].is_empty()) {
            let reply = self.ask(member, &[], Wanted::Matches { paths: paths.to_vec(), keys: keys_of(member)? });
            asked.push(reply.map(move |reply| reply?.numbers().map(|found: Found| (member, found))));
        }
        let mut found = vec![(me, self.find_own(own, &keys_of(me)?)?)];
        if !asked.is_empty() {
            found.extend(wait(try_join_all(asked))?);
        }
        Ok(if paths == self.owned_by() { side_by_side(count, &dealt, found) } else { united(count, &found) })
    }

    pub(super) async fn answer_matches(&self, paths: &[Path], keys: &[Column]) -> Result<Reply> {
        self.find_own(&*self.own.key_index(paths).await?, keys).map(Reply::of)
    }

    fn find_own(&self, index: &KeyIndex, keys: &[Column]) -> Result<Found> {
        let matches = index.probe(keys)?;
        let (places, spans) = matches.spans();
        let (mut starts, mut ends, mut rows) = (Vec::new(), Vec::new(), Vec::new());
        let mut copied = HashMap::<u32, u32, foldhash::fast::RandomState>::default();
        for &(start, end) in spans {
            let mut copy = || {
                rows.extend(places[start as usize..end as usize].iter().map(|place| self.row_at(*place)));
                rows.len() as u32 - (end - start)
            };
            let first = if end - start <= 1 { copy() } else { *copied.entry(start).or_insert_with(copy) };
            starts.push(first);
            ends.push(first + (end - start));
        }
        Ok([starts, ends, rows])
    }
}

fn side_by_side(count: usize, dealt: &[Vec<u32>], found: Vec<(usize, Found)>) -> Matches {
    let (mut spans, mut all) = (vec![(0, 0); count], Vec::new());
    for (member, [starts, ends, rows]) in found {
        for (key, (start, end)) in dealt[member].iter().zip(starts.into_iter().zip(ends)) {
            spans[*key as usize] = (all.len() as u32 + start, all.len() as u32 + end);
        }
        all.extend(rows);
    }
    Matches::new(spans, all)
}

fn united(count: usize, found: &[(usize, Found)]) -> Matches {
    let (mut all, mut known) = (Vec::new(), HashMap::new());
    let span_of = |key: usize| {
        let lists = found.iter().map(|(_, [starts, ends, rows])| &rows[starts[key] as usize..ends[key] as usize]);
        // A row has one key, so it stands for all that match it.
        let Some(first) = lists.clone().find_map(<[u32]>::first) else { return (0, 0) };
        *known.entry(*first).or_insert_with(|| {
            let start = all.len();
            all.extend(lists.flatten());
            all[start..].sort_unstable();
            (start as u32, all.len() as u32)
        })
    };
    let spans = (0..count).map(span_of).collect();
    Matches::new(spans, all)
}
