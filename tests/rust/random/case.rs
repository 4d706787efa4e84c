//! One seed's data and queries: runs each query under several sets of rules, and reports what differs.

use std::collections::BTreeSet;

use itertools::Itertools;
use quiver_model::{Result, Status};
use quiver_planner::Rule;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::Value as Json;

use super::oracle::value::canonical;
use crate::support::Database;

const MOST_FAILURES_SHOWN: usize = 4;
const MOST_ITEMS_SHOWN: usize = 6;

pub struct Dice(StdRng);

impl Dice {
    pub fn below(&mut self, end: usize) -> usize {
        self.0.random_range(0..end)
    }

    pub fn between(&mut self, least: usize, most: usize) -> usize {
        self.0.random_range(least..=most)
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }
}

pub enum Expected {
    /// In any order.
    Items(Vec<Json>),
    Ordered(Vec<Json>),
    /// So many of these, for a query that is free to choose.
    Among(Vec<Json>, usize),
    /// The user's mistake.
    Error,
}

impl Expected {
    fn complaint(&self, outcome: &Result<Vec<Json>>) -> Option<String> {
        let (actual, expected, count) = match (self, outcome) {
            (Self::Error, Err(error)) if error.status == Status::InvalidArgument => return None,
            (_, Err(error)) => return Some(format!("{:?}: {error}", error.status)),
            (Self::Error, Ok(items)) => return Some(format!("{} items in place of an error", items.len())),
            (Self::Items(items) | Self::Ordered(items), Ok(actual)) => (actual, items, items.len()),
            (Self::Among(items, count), Ok(actual)) => (actual, items, *count),
        };
        let [actual, expected] = [actual, expected].map(|items| items.iter().map(canonical).collect_vec());
        let extra = beyond(&actual, &expected);
        if actual.len() != count || !extra.is_empty() {
            let absent = beyond(&expected, &actual);
            return Some(format!("{} items for {count}\n  extra: {extra}\n  absent: {absent}", actual.len()));
        }
        (matches!(self, Self::Ordered(_)) && actual != expected).then(|| format!("out of order: {actual:?}"))
    }
}

/// Some of the items that `left` has more often than `right`.
fn beyond(left: &[String], right: &[String]) -> String {
    let allowed = right.iter().counts();
    let extra = left.iter().counts().into_iter().filter(|(item, count)| count > allowed.get(item).unwrap_or(&0));
    extra.map(|(item, _)| item).sorted().take(MOST_ITEMS_SHOWN).join(" ")
}

pub struct Case {
    pub dice: Dice,
    pub settings: Vec<(&'static str, &'static str)>,
    pub seed: u64,
    database: Database,
    /// Statements that rebuild the data by hand.
    script: Vec<String>,
    fired: BTreeSet<Rule>,
    failures: Vec<String>,
    checked: usize,
}

/// Runs `test` for each seed, and checks that each of `must_fire` was put to the test.
pub fn for_seeds(default_count: u64, must_fire: &[Rule], test: impl Fn(&mut Case)) {
    let chosen = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let (first, count) = (chosen("QUIVER_TEST_SEED"), chosen("QUIVER_TEST_CASES"));
    let (mut fired, mut failures, mut checked) = (BTreeSet::new(), Vec::new(), 0);
    for seed in (first.unwrap_or(0)..).take(count.unwrap_or(default_count) as usize) {
        let mut case = Case::new(seed);
        test(&mut case);
        fired.extend(case.fired);
        failures.extend(case.failures);
        checked += case.checked;
    }
    let shown = failures.iter().sorted_by_key(|failure| failure.len()).take(MOST_FAILURES_SHOWN).join("\n\n");
    assert!(failures.is_empty(), "{} of {checked} queries failed:\n\n{shown}", failures.len());
    assert!(checked > 0, "no query was checked");
    if first.is_none() && count.is_none_or(|count| count >= default_count) {
        let idle = must_fire.iter().filter(|rule| !fired.contains(rule)).collect_vec();
        assert!(idle.is_empty(), "these rules never fired: {idle:?}");
    }
}

impl Case {
    fn new(seed: u64) -> Self {
        Self {
            dice: Dice(StdRng::seed_from_u64(seed)),
            settings: Vec::new(),
            seed,
            database: Database::new(),
            script: Vec::new(),
            fired: BTreeSet::new(),
            failures: Vec::new(),
            checked: 0,
        }
    }

    pub fn define(&mut self, dataset: &str, rows: &[Json]) {
        self.database.define(dataset, rows);
        let shown = if rows.len() > 100 { format!("{} rows", rows.len()) } else { rows.iter().join(" ") };
        self.script.push(format!("-- {dataset}: {shown}"));
    }

    pub fn execute(&mut self, statement: &str) {
        self.script.push(format!("{statement};"));
        if let Err(error) = self.run(statement, "") {
            panic!("seed {}\n{}\n{error}", self.seed, self.script.join("\n"));
        }
    }

    /// For data too large for an oracle: the answer with no rules stands in for one.
    pub fn check_against_plain_plan(&mut self, query: &str) {
        self.check_against(query, query);
    }

    /// The same, where the plain plan is that of another query with the same answer.
    pub fn check_against(&mut self, query: &str, other: &str) {
        match self.run(other, "all") {
            Ok(items) => self.check(query, &Expected::Items(items)),
            Err(error) => self.fail(other, "all", &error.message),
        }
    }

    /// With all rules on, all off, and each that fires off.
    pub fn check(&mut self, query: &str, expected: &Expected) {
        let fired = self.rules_fired_by(query);
        self.fired.extend(&fired);
        self.checked += 1;
        for rules_off in ["", "all"].into_iter().chain(fired.iter().map(|rule| rule.name())) {
            if let Some(complaint) = expected.complaint(&self.run(query, rules_off)) {
                return self.fail(query, rules_off, &complaint);
            }
        }
    }

    /// All of `queries` must be planned at one cost.
    pub fn check_same_cost(&mut self, queries: &[String]) {
        let cost = |query: &String| {
            let plan = self.database.explain(&format!("EXPLAIN {query}"), &self.settings).expect(query);
            plan.lines().find(|line| line.starts_with("Cost: ")).expect("EXPLAIN gives the cost").to_owned()
        };
        let costs = queries.iter().map(cost).collect_vec();
        self.checked += 1;
        if let Some(odd) = costs.iter().position(|cost| *cost != costs[0]) {
            self.fail(&queries[odd], "", &format!("{}, but {} for {}", costs[odd], costs[0], queries[0]));
        }
    }

    fn rules_fired_by(&self, query: &str) -> Vec<Rule> {
        let Ok(plan) = self.database.explain(&format!("EXPLAIN {query}"), &self.settings) else { return Vec::new() };
        let names = plan.lines().find_map(|line| line.strip_prefix("Rules: ")).expect("EXPLAIN names the rules");
        Rule::ALL.iter().copied().filter(|rule| names.split(", ").contains(&rule.name())).collect()
    }

    fn run(&self, query: &str, rules_off: &str) -> Result<Vec<Json>> {
        // The timeout only turns a hang into a report.
        let own = [("quiver.rules.off", rules_off), ("quiver.timeout", "60s")];
        self.database.try_run(query, &[&own[..], &self.settings].concat())
    }

    fn fail(&mut self, query: &str, rules_off: &str, complaint: &str) {
        let settings = self.settings.iter().copied().chain([("quiver.rules.off", rules_off)]);
        let settings = settings.map(|(name, value)| format!("SET `{name}` \"{value}\";")).join(" ");
        let script = self.script.join("\n");
        self.failures.push(format!("-- seed {}\n{script}\n{settings}\n{query};\n=> {complaint}", self.seed));
    }
}
