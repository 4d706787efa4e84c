//! The ways to bring one source's rows into a plan, what each costs, and the steps that it takes.
//!
//! `index-lookup` finds rows through a cached index on the columns that equalities name. `hash-join` joins a subquery
//! in memory. In a subplan, or if it may not fit, a subquery is instead built once into a table that can spill.

use itertools::Itertools;
use quiver_model::Result;
use quiver_storage::Path;

use super::estimate::Estimate;
use super::join_order::Choice;
use super::region::{Definer, Mask, Region, Source, Start};
use super::{Optimizer, Rule};
use crate::algebra::{Expr, Relation, Step, Table, TableSource, Var, Vars, visible_vars};

/// A constant is looked up in a column that is not the key only if it picks at most this share of the rows.
const MOST_LOOKED_UP: f64 = 0.01;
/// Smaller tables are scanned for a constant faster than an index on them is found.
const FEWEST_INDEXED_ROWS: f64 = 200.0;
/// A constant narrows a join's index to its own rows, if the column has so few values that each can have such an index.
const MOST_PARTS: f64 = 64.0;
/// What a row of a join's build side is taken to weigh.
const ROW_BYTES: f64 = 200.0;

/// A test of the form `own = other` or `own IN other`, where `own` reads just one source.
#[derive(Clone)]
pub(super) struct Equality {
    test: usize,
    own: Expr,
    other: Expr,
    other_needs: Mask,
    is_list: bool,
}

#[derive(Clone)]
pub(super) enum Access {
    /// The source's own step, as it is.
    Direct,
    Lookup(Vec<Equality>),
    /// Runs the source once with its own tests, and joins that on the equalities.
    Join {
        own_tests: Vec<usize>,
        on: Vec<Equality>,
    },
    Walk {
        starts_at_head: bool,
        defines_far_end: bool,
    },
}

impl Access {
    /// Whether this leaves nothing for a test to do.
    pub fn applies(&self, test: usize) -> bool {
        match self {
            Self::Lookup(on) => on.iter().any(|equality| equality.test == test),
            Self::Join { own_tests, on } => {
                own_tests.contains(&test) || on.iter().any(|equality| equality.test == test)
            }
            Self::Direct | Self::Walk { .. } => false,
        }
    }
}

pub(super) struct Way {
    pub access: Access,
    pub completes: Mask,
    pub rows: f64,
    pub work: f64,
}

/// What is known of each source of a region before any order is tried.
pub(super) struct Options(Vec<SourceOptions>);

#[derive(Default)]
struct SourceOptions {
    rows: f64,
    equalities: Vec<Equality>,
    own_tests: Vec<usize>,
    /// For a link, by whether it starts at its head and by whether it defines its far end.
    walks: Option<[[Estimate; 2]; 2]>,
}

impl Optimizer<'_> {
    pub(super) fn accesses(&self, region: &Region) -> Options {
        let options = region.sources.iter().enumerate().map(|(index, (source, _))| {
            let rows = match source {
                Source::Table(var) => self.rows_of(var),
                Source::Query(_, estimate) => estimate.rows,
                Source::Dependent(..) => return SourceOptions::default(),
                Source::Link(link, _) => {
                    let walks = [false, true]
                        .map(|at_head| [false, true].map(|defines| self.link_estimate(link, at_head, defines)));
                    return SourceOptions { walks: Some(walks), ..SourceOptions::default() };
                }
            };
            let own_tests = region.tests.iter().positions(|test| region.is_only_of(&test.inlined, index)).collect();
            SourceOptions { rows, equalities: equalities(region, index), own_tests, walks: None }
        });
        Options(options.collect())
    }

    /// `None` if the source cannot come next.
    pub(super) fn cheapest_access(
        &self,
        region: &Region,
        options: &Options,
        source: usize,
        done: Mask,
        rows: f64,
    ) -> Option<Way> {
        let (options, own) = (&options.0[source], 1 << source);
        let per_row = |access, completes, each: Estimate| Way {
            access,
            completes,
            rows: rows * each.rows,
            work: rows * each.work,
        };
        let ready = options.equalities.iter().filter(|equality| equality.other_needs & !done == 0).collect_vec();
        let is_first = region.start == Start::Query && done == 0;
        let ways = match &region.sources[source].0 {
            Source::Dependent(_, each) => vec![per_row(Access::Direct, own, *each)],
            Source::Link(_, scans) => {
                let open = scans.map(|scan| scan.filter(|scan| done & 1 << scan == 0));
                let sides = [0, 1].into_iter().filter(|near| open[*near].is_none());
                let walks = sides.filter_map(|near| {
                    let far = open[1 - near];
                    let access = Access::Walk { starts_at_head: near == 1, defines_far_end: far.is_some() };
                    Some(per_row(
                        access,
                        own | far.map_or(0, |far| 1 << far),
                        options.walks?[near][usize::from(far.is_some())],
                    ))
                });
                walks.collect()
            }
            Source::Query(_, estimate) if is_first => vec![per_row(Access::Direct, own, *estimate)],
            Source::Query(_, estimate) => vec![self.join(region, options, &ready, *estimate, own, rows)],
            Source::Table(var) => {
                let all = Estimate { rows: options.rows, work: options.rows };
                let lookups = self.lookups(region, var, options.rows, &ready).into_iter();
                let mut ways = lookups.map(|(on, each)| per_row(Access::Lookup(on), own, each)).collect_vec();
                let has_join_keys = ready.iter().any(|equality| !equality.is_list && !equality.other.vars().is_empty());
                // A subplan runs on many rows, so it should not scan for each what it can build once.
                let must_build = region.start == Start::Subplan
                    && ways.is_empty()
                    && (has_join_keys || !options.own_tests.is_empty());
                if !must_build {
                    ways.push(per_row(Access::Direct, own, all));
                }
                if !is_first && (has_join_keys || !options.own_tests.is_empty()) {
                    ways.push(self.join(region, options, &ready, all, own, rows));
                }
                ways
            }
        };
        let tested =
            |way: &Way| way.rows * options.own_tests.iter().filter(|test| !way.access.applies(**test)).count() as f64;
        ways.into_iter().min_by(|left, right| {
            (left.work + left.rows + tested(left)).total_cmp(&(right.work + right.rows + tested(right)))
        })
    }

    /// The sets of equalities worth an index, and what each gives for a row.
    fn lookups(&self, region: &Region, var: &Var, rows: f64, ready: &[&Equality]) -> Vec<(Vec<Equality>, Estimate)> {
        let [table] = *var.tables() else { return Vec::new() };
        let on_columns = ready
            .iter()
            .copied()
            .filter(|equality| equality.own.as_column().is_some() && self.is_on(Rule::IndexLookup));
        let (lists, singles): (Vec<&Equality>, Vec<&Equality>) = on_columns.partition(|equality| equality.is_list);
        let key = &self.symbols.table(table).key;
        let by_key =
            key.iter().map(|path| singles.iter().copied().find(|it| path_of(it) == *path)).collect::<Option<Vec<_>>>();
        let (joins, constants): (Vec<&Equality>, Vec<&Equality>) =
            singles.iter().partition(|it| !it.other.vars().is_empty());
        let is_selective =
            |it: &&Equality| rows >= FEWEST_INDEXED_ROWS && region.tests[it.test].selectivity <= MOST_LOOKED_UP;
        let is_worthwhile = |it: &&Equality| is_selective(it) || !it.other.vars().is_empty() || *key == [path_of(it)];
        let names_a_part = |it: &&Equality| {
            !it.other.is_volatile() && !self.is_shared(var) && self.distinct_values(table, &path_of(it)) <= MOST_PARTS
        };
        let part = constants.iter().copied().filter(|it| !joins.is_empty() && names_a_part(it)).take(1).collect_vec();
        let alone = constants.into_iter().chain(lists).filter(is_worthwhile).map(|equality| vec![equality]);
        let by_joins = by_key
            .filter(|on| !on.is_empty())
            .unwrap_or_else(|| joins.into_iter().chain(part).unique_by(|it| path_of(it)).collect());
        let sets = [by_joins].into_iter().chain(alone);
        let costed = sets.filter(|on| !on.is_empty()).map(|on| {
            let found =
                (rows * on.iter().map(|it| region.tests[it.test].selectivity).product::<f64>()).max(rows.min(0.5));
            let probes = if on[0].is_list { self.items_of(&on[0].other) } else { 1.0 };
            (on.into_iter().cloned().collect(), Estimate { rows: found, work: 2.0 * probes + found })
        });
        costed.collect()
    }

    fn join(
        &self,
        region: &Region,
        options: &SourceOptions,
        ready: &[&Equality],
        source: Estimate,
        completes: Mask,
        rows: f64,
    ) -> Way {
        let on = ready
            .iter()
            .copied()
            .filter(|it| !it.is_list && !options.own_tests.contains(&it.test))
            .cloned()
            .collect_vec();
        let built = (source.rows
            * options.own_tests.iter().map(|test| region.tests[*test].selectivity).product::<f64>())
        .max(1.0);
        let share = |it: &Equality| {
            if it.own.as_column().is_some() { region.tests[it.test].selectivity } else { 1.0 / source.rows }
        };
        let joined = rows * built * on.iter().map(share).product::<f64>().max(1.0 / source.rows.max(1.0));
        let once = source.work + source.rows * options.own_tests.len() as f64 + 4.0 * built;
        // What a subplan builds is shared by all the rows that it runs on.
        let once = if region.start == Start::Subplan { once / self.runs } else { once };
        Way {
            access: Access::Join { own_tests: options.own_tests.clone(), on },
            completes,
            rows: joined,
            work: once + 3.0 * rows + joined,
        }
    }

    /// The steps of a region, with its sources in the chosen order and each test as early as it can be.
    pub(super) fn build(&mut self, region: Region, choices: &[Choice]) -> Result<Vec<Step>> {
        let mut output = Output { region: &region, steps: Vec::new(), placed: vec![false; region.scalars.len()] };
        let is_applied = |test: usize| choices.iter().any(|choice| choice.access.applies(test));
        let mut tests =
            (0..region.tests.len()).filter(|test| !is_applied(*test)).map(|test| &region.tests[test]).collect_vec();
        // Cheap tests keep their written order, since one may guard the next.
        tests.sort_by_key(|test| test.work > 4.0);
        let first_is_whole_query = choices.first().is_some_and(|first| {
            matches!((&first.access, &region.sources[first.source].0), (Access::Direct, Source::Query(..)))
        });
        let mut rows = region.start_rows;
        for position in 0..=choices.len() {
            let done = position.checked_sub(1).map_or(0, |last| choices[last].done);
            if position > 0 || !first_is_whole_query {
                for test in tests.extract_if(.., |test| test.needs & !done == 0) {
                    output.push(Step::Filter(test.test.clone()));
                }
                // A subquery runs where there are fewest rows.
                let fewest_later = choices[position..].iter().map(|choice| choice.rows).fold(f64::INFINITY, f64::min);
                for (index, scalar) in region.scalars.iter().enumerate() {
                    if position == choices.len()
                        || (scalar.needs & !done == 0 && scalar.work > 2.0 && rows * 2.0 < fewest_later)
                    {
                        output.place(index);
                    }
                }
            }
            if let Some(choice) = choices.get(position) {
                self.access_steps(&region, choice, rows)?.into_iter().for_each(|step| output.push(step));
                rows = choice.rows;
            }
        }
        Ok(output.steps)
    }

    fn access_steps(&mut self, region: &Region, choice: &Choice, input_rows: f64) -> Result<Vec<Step>> {
        let source = &region.sources[choice.source].0;
        let mut steps = match source {
            Source::Table(var) => vec![Step::Scan(var.clone())],
            Source::Query(steps, _) => steps.clone(),
            Source::Link(link, _) => vec![Step::Link(link.clone())],
            Source::Dependent(step, _) => vec![step.clone()],
        };
        match (&choice.access, steps.first_mut()) {
            (&Access::Walk { starts_at_head, defines_far_end }, Some(Step::Link(link))) => {
                (link.starts_at_head, link.defines_far_end) = (starts_at_head, defines_far_end);
            }
            (Access::Lookup(on), Some(Step::Scan(var))) => {
                self.fire(Rule::IndexLookup);
                let (var, mut keys) = (var.clone(), on.iter().map(|it| (path_of(it), it.other.clone())).collect_vec());
                steps.clear();
                if on[0].is_list {
                    let collection = self.symbols.call("distinct_items", [on[0].other.clone()])?;
                    let item = self.symbols.var("key", collection.ty.item());
                    keys[0].1 = item.expr();
                    steps.push(Step::Unnest { collection, item, position: None });
                }
                steps.push(Step::Lookup { var, keys });
            }
            (Access::Join { own_tests, on }, _) => {
                steps.extend(own_tests.iter().map(|test| Step::Filter(region.tests[*test].inlined.clone())));
                return Ok(self.join_steps(region, steps, on, input_rows));
            }
            _ => {}
        }
        Ok(steps)
    }

    fn join_steps(&mut self, region: &Region, steps: Vec<Step>, on: &[Equality], input_rows: f64) -> Vec<Step> {
        let rows = self.estimate(&steps).rows;
        let fits = rows.min(input_rows) * ROW_BYTES < self.facts.team.memory_budget as f64 / 8.0;
        if region.start != Start::Subplan && !on.is_empty() && fits && self.fire(Rule::HashJoin) {
            let keys = on.iter().map(|it| (it.other.clone(), it.own.clone())).collect();
            return vec![Step::HashJoin { steps, keys, builds_input: input_rows < rows }];
        }
        let columns = visible_vars(&steps).into_iter().filter(|var| region.read.contains(&var.id)).collect_vec();
        let name_of = |var: &Var| format!("{}_{}", self.symbols.names[var.id as usize], var.id);
        let keys = on.iter().enumerate().map(|(index, it)| (format!("key{index}"), it.own.clone())).collect_vec();
        let fields = columns.iter().map(|var| (name_of(var), var.expr())).collect_vec();
        let value = Expr::object([keys.clone(), fields.clone()].concat());
        let (name, row_type) = (format!("build{}", self.symbols.tables.len()), value.ty.clone());
        let table =
            self.symbols.add_table(Table::new(name, TableSource::Temporary(Relation { steps, value }), row_type));
        let row = self.symbols.reference("built", [table]);
        let find = match on {
            [] => Step::Scan(row.clone()),
            _ => Step::Lookup {
                var: row.clone(),
                keys: keys.into_iter().zip(on).map(|((name, _), it)| (vec![name], it.other.clone())).collect(),
            },
        };
        let lets = columns
            .into_iter()
            .zip(fields)
            .map(|(var, (name, _))| Step::Let { var, value: self.symbols.field(row.expr(), &name) });
        [find].into_iter().chain(lets).collect()
    }
}

fn path_of(equality: &Equality) -> Path {
    equality.own.as_column().map(|(.., path)| path.clone()).unwrap_or_default()
}

fn equalities(region: &Region, source: usize) -> Vec<Equality> {
    let mut found = Vec::new();
    for (test, written) in region.tests.iter().enumerate() {
        let sides = match (written.inlined.as_call("="), written.inlined.as_call("in")) {
            (Some([left, right]), _) => vec![(left, right, false), (right, left, false)],
            (_, Some([value, list])) => vec![(value, list, true)],
            _ => continue,
        };
        for (own, other, is_list) in sides {
            let other_needs = region.needs(&other.vars());
            if region.is_only_of(own, source) && other_needs & 1 << source == 0 {
                found.push(Equality { test, own: own.clone(), other: other.clone(), other_needs, is_list });
            }
        }
    }
    found
}

/// The steps so far. A step that only adds columns is placed when another first needs it.
struct Output<'a> {
    region: &'a Region,
    steps: Vec<Step>,
    placed: Vec<bool>,
}

impl Output<'_> {
    fn push(&mut self, step: Step) {
        let uses: Vars = step.free_vars();
        for var in &uses {
            if let Some(Definer::Scalar(scalar)) = self.region.definers.get(var) {
                self.place(*scalar);
            }
        }
        self.steps.push(step);
    }

    fn place(&mut self, scalar: usize) {
        if !std::mem::replace(&mut self.placed[scalar], true) {
            self.push(self.region.scalars[scalar].step.clone());
        }
    }
}
