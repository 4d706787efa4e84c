//! `drop-distinct`: leaves out a `DISTINCT` whose rows cannot repeat, as after a search that gives each end once.

use quiver_exec::Goal;

use super::{Optimizer, Question, Rule};
use crate::algebra::{Link, Pace, Recurse, Step, Vars};

impl Optimizer<'_> {
    pub(super) fn drop_distinct(&self, steps: &mut Vec<Step>) {
        let has_distinct = steps.iter().any(
            |step| matches!(step, Step::Aggregate { keys, aggregates } if !keys.is_empty() && aggregates.is_empty()),
        );
        // No two rows agree on all of these variables.
        let is_wanted = has_distinct && self.is_on(Rule::DropDistinct);
        let mut unique = is_wanted.then(Vars::new);
        for mut step in std::mem::take(steps) {
            if !matches!(step, Step::Recurse(_) | Step::Link(_)) {
                step.subplans_mut().into_iter().for_each(|inner| self.drop_distinct(inner));
            }
            if let (Step::Aggregate { keys, aggregates }, Some(before)) = (&step, &mut unique)
                && !keys.is_empty()
                && aggregates.is_empty()
                && before.iter().all(|id| keys.iter().any(|(_, key)| key.as_var().is_some_and(|var| var.id == *id)))
                && self.fire(Rule::DropDistinct)
            {
                steps.extend(keys.iter().map(|(var, key)| Step::Let { var: var.clone(), value: key.clone() }));
                continue;
            }
            unique = match &step {
                Step::Recurse(recurse) if is_wanted => distinct_columns(recurse),
                _ => unique.and_then(|before| self.unique_after(&step, before)),
            };
            steps.push(step);
        }
    }

    pub(super) fn unique_after(&self, step: &Step, mut unique: Vars) -> Option<Vars> {
        match step {
            Step::Lookup { var, keys } => {
                let key = &self.symbols.table(var.tables()[0]).key;
                let is_by_key = !key.is_empty() && key.iter().all(|path| keys.iter().any(|(own, _)| own == path));
                if !(is_by_key && self.facts.holds(Question::HasUniqueKeys(var.tables()[0]))) {
                    unique.insert(var.id);
                }
            }
            Step::Scan(var) => unique.extend([var.id]),
            Step::Link(link) => self.unique_along(link, &mut unique)?,
            Step::Filter(_) | Step::Sort(_) | Step::Limit { .. } => {}
            _ => step.is_scalar().then_some(())?,
        }
        Some(unique)
    }

    fn unique_along(&self, link: &Link, unique: &mut Vars) -> Option<()> {
        let gives_each_end_once = match (&link.path, link.automaton().moves.as_slice()) {
            (Some(path), _) => matches!(path.search, Some(Goal::Shortest(1) | Goal::Cheapest(1))),
            (None, [only]) => {
                self.facts.holds(Question::HasNoParallelEdges { edges: only.edges, backward: only.backward })
            }
            _ => false,
        };
        unique.extend(link.defines_far_end.then(|| link.ends().1.id));
        gives_each_end_once.then_some(())
    }
}

fn distinct_columns(recurse: &Recurse) -> Option<Vars> {
    let count = match recurse.pace {
        Pace::Distinct { .. } => recurse.state.len(),
        Pace::BreadthFirst { .. } => recurse.state.len() - 1,
        Pace::Free | Pace::Rounds { .. } => return None,
    };
    Some(recurse.state[..count].iter().map(|state| state.var.id).collect())
}
