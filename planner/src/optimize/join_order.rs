//! `join-order`: the cheapest order for the sources of a region, joins and the links of patterns alike.
//!
//! Dynamic programming over the sets of sources that are done, keeping only the cheapest sets of each size. Without
//! the rule the sources keep the order in which they were written.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::access::Access;
use super::estimate::{MISS, intersection_work};
use super::region::{Mask, Region, Source};
use super::{Optimizer, Rule};
use crate::algebra::{Link, VarId};

/// About how many extensions are tried for one region.
const EFFORT: usize = 40_000;

#[derive(Clone)]
pub(super) struct Choice {
    pub source: usize,
    pub access: Access,
    /// The sources that are done after it, and the rows that there then are.
    pub done: Mask,
    pub rows: f64,
    /// The rows that it gives for each, before any test.
    degree: f64,
}

struct Partial {
    last: Option<(Choice, Rc<Partial>)>,
    done: Mask,
    rows: f64,
    work: f64,
    /// The variable of the scan that the plan starts with, whose rows are read in order.
    scanned: Option<VarId>,
}

impl Partial {
    /// Each row is counted once more, for whatever comes next.
    fn cost(&self) -> f64 {
        self.work + self.rows
    }
}

impl Optimizer<'_> {
    pub(super) fn best_order(&self, region: &Region) -> Vec<Choice> {
        let count = region.sources.len();
        let is_free = count > 1 && self.fire(Rule::JoinOrder);
        let width = if is_free { (EFFORT / (count * count)).max(1) } else { 1 };
        let options = self.accesses(region);
        let mut by_size: Vec<BTreeMap<Mask, Rc<Partial>>> = (0..=count).map(|_| BTreeMap::new()).collect();
        by_size[0]
            .insert(0, Rc::new(Partial { last: None, done: 0, rows: region.start_rows, work: 0.0, scanned: None }));
        for size in 0..count {
            let mut partials: Vec<_> = std::mem::take(&mut by_size[size]).into_values().collect();
            partials.sort_by(|left, right| left.cost().total_cmp(&right.cost()));
            for partial in partials.into_iter().take(width) {
                let pending = (0..count)
                    .filter(|source| partial.done & 1 << source == 0 && region.sources[*source].1 & !partial.done == 0);
                let mut extended: Vec<Partial> =
                    pending.filter_map(|source| self.extend(region, &options, &partial, source)).collect();
                if !is_free {
                    // A vertex is scanned only if no link can reach it.
                    let is_table = |it: &Partial| {
                        it.last
                            .as_ref()
                            .is_some_and(|(last, _)| matches!(region.sources[last.source].0, Source::Table(_)))
                    };
                    let first = extended.iter().position(|it| !is_table(it)).unwrap_or(0);
                    extended = extended.into_iter().skip(first).take(1).collect();
                }
                for next in extended {
                    let rivals = &mut by_size[next.done.count_ones() as usize];
                    if rivals.get(&next.done).is_none_or(|rival| next.cost() < rival.cost() * 0.999) {
                        rivals.insert(next.done, Rc::new(next));
                    }
                }
            }
        }
        let best = by_size[count].values().next().map(Rc::as_ref);
        let chain = std::iter::successors(best, |partial| partial.last.as_ref().map(|(_, before)| before.as_ref()));
        let mut choices: Vec<Choice> = chain.filter_map(|partial| Some(partial.last.as_ref()?.0.clone())).collect();
        choices.reverse();
        choices
    }

    fn extend(
        &self,
        region: &Region,
        options: &super::access::Options,
        partial: &Rc<Partial>,
        source: usize,
    ) -> Option<Partial> {
        let way = self.cheapest_access(region, options, source, partial.done, partial.rows)?;
        let done = partial.done | way.completes;
        let (mut rows, mut work, mut scanned) = (way.rows, partial.work + way.work, partial.scanned);
        match (&region.sources[source].0, &way.access) {
            (Source::Table(var), Access::Direct) if partial.done == 0 => scanned = Some(var.id),
            (Source::Link(link, _), &Access::Walk { starts_at_head, defines_far_end }) => {
                let near = if starts_at_head { &link.head } else { &link.tail };
                work += partial.rows * self.list_misses(near, scanned);
                if !defines_far_end && let Some(intersected) = self.intersected_work(region, partial, link) {
                    work = intersected + rows;
                }
            }
            _ => {}
        }
        for (index, test) in region.tests.iter().enumerate() {
            if test.needs & !done == 0 && test.needs & !partial.done != 0 && !way.access.applies(index) {
                work +=
                    rows * (test.work + MISS * test.large.iter().filter(|var| Some(**var) != scanned).count() as f64);
                rows *= test.selectivity;
            }
        }
        // Estimates multiply down to nothing, but a plan must still be good when a row does come.
        let rows = rows.clamp(partial.rows.min(1.0) * 0.1, 1e40);
        let choice = Choice { source, access: way.access, done, rows, degree: way.rows / partial.rows };
        Some(Partial { last: Some((choice, Rc::clone(partial))), done, rows, work, scanned })
    }

    /// The work so far, if `closing` and the link just before it become one intersection.
    fn intersected_work(&self, region: &Region, partial: &Partial, closing: &Link) -> Option<f64> {
        let (last, before) = partial.last.as_ref()?;
        let (Source::Link(opening, _), &Access::Walk { starts_at_head, defines_far_end: true }) =
            (&region.sources[last.source].0, &last.access)
        else {
            return None;
        };
        let (near, common) =
            if starts_at_head { (&opening.head, &opening.tail) } else { (&opening.tail, &opening.head) };
        let fits = (closing.tail == *common) != (closing.head == *common)
            && Self::is_few_lists(opening)
            && Self::is_few_lists(closing);
        let degree = fits.then_some(last.degree).filter(|degree| self.is_worth_intersecting(*degree))?;
        Some(before.work + before.rows * (self.list_misses(near, before.scanned) + intersection_work(degree)))
    }
}
