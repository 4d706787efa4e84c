//! Everything besides its text that a query's meaning depends on.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use itertools::Itertools;
use quiver_model::{Error, Result, Value, did_you_mean};
use quiver_storage::Storage;
use quiver_storage::catalog::{Catalog, EntryId, Namespace, Source};
use quiver_syntax::{Dialect, ast};

use crate::Rule;
use crate::algebra::Repeats;
use crate::cluster::{Cluster, LoopMode};

#[derive(Clone)]
pub struct Session {
    pub storage: Arc<Storage>,
    /// With one, queries run on its workers.
    pub cluster: Option<Arc<Cluster>>,
    pub catalog: Arc<Catalog>,
    pub dataverse: String,
    pub settings: Settings,
    pub declared: Vec<Arc<DeclaredFunction>>,
    pub parameters: Arc<Vec<(ast::Parameter, Value)>>,
}

impl Session {
    /// The entry that a statement means by `name`, which need not exist.
    pub fn resolve(&self, namespace: Namespace, name: &[ast::Name]) -> EntryId {
        crate::bind::resolve_entry(&self.catalog, &self.dataverse, self.settings.dialect, namespace, name)
    }

    pub(crate) fn parameter(&self, wanted: &ast::Parameter) -> Result<&Value> {
        let found = self.parameters.iter().find(|(parameter, _)| parameter == wanted);
        found.map(|(_, value)| value).ok_or_else(|| Error::invalid(format!("{} has no value", parameter_name(wanted))))
    }
}

pub(crate) fn parameter_name(parameter: &ast::Parameter) -> String {
    match parameter {
        ast::Parameter::Numbered(number) => format!("${number}"),
        ast::Parameter::Named(name) => format!("${name}"),
    }
}

/// A function that lasts for one request.
pub struct DeclaredFunction {
    pub function: ast::Function,
    pub dialect: Dialect,
    pub dataverse: String,
}

const PATTERN: &str = "graphix.semantics.pattern";
const NAVIGATION: &str = "graphix.semantics.navigation";

const PATTERNS: [(&str, Repeats); 4] = [
    ("isomorphism", Repeats::NONE),
    ("vertex-isomorphism", Repeats::OF_EDGES),
    ("edge-isomorphism", Repeats::OF_VERTICES),
    ("homomorphism", Repeats::ANY),
];
const NAVIGATIONS: [(&str, Repeats); 3] = [
    ("no-repeat-anything", Repeats::NONE),
    ("no-repeat-vertices", Repeats::OF_EDGES),
    ("no-repeat-edges", Repeats::OF_VERTICES),
];

/// The settings that change a plan.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Settings {
    pub dialect: Dialect,
    /// What may recur among the elements of a pattern.
    pub(crate) pattern: Repeats,
    /// What may recur along a path.
    pub(crate) navigation: Repeats,
    pub(crate) rules_off: BTreeSet<Rule>,
    pub(crate) loops: LoopMode,
}

impl Settings {
    /// Gives `false` if `name` is not one of the planner's settings.
    pub fn set(&mut self, name: &str, value: &str) -> Result<bool> {
        let choose = |choices: &[(&str, Repeats)]| {
            let found = choices.iter().find(|(choice, _)| choice.eq_ignore_ascii_case(value));
            found.map(|(_, repeats)| *repeats).ok_or_else(|| {
                let known = choices.iter().map(|(choice, _)| choice).join(", ");
                Error::invalid(format!("`{name}` cannot be \"{value}\"; it takes one of {known}"))
            })
        };
        match name {
            PATTERN => self.pattern = choose(&PATTERNS)?,
            NAVIGATION => self.navigation = choose(&NAVIGATIONS)?,
            Dialect::SETTING => {
                let refusal = || Error::invalid(format!("`{name}` must be `sqlpp` or `sql`, not `{value}`"));
                self.dialect = Dialect::named(value).ok_or_else(refusal)?;
            }
            "quiver.loop" => {
                self.loops = match value.to_ascii_lowercase().as_str() {
                    "auto" => LoopMode::Auto,
                    "local" => LoopMode::Local,
                    "partitioned" => LoopMode::Partitioned,
                    _ => {
                        return Err(Error::invalid(format!(
                            "`{name}` must be `auto` or `local` or `partitioned`, not `{value}`"
                        )));
                    }
                }
            }
            "quiver.rules.off" => self.rules_off = parse_rules(value)?,
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// The settings that a stored view, function or graph keeps.
    pub fn stored(&self) -> BTreeMap<String, String> {
        let chosen = [(PATTERN, &PATTERNS[..], self.pattern), (NAVIGATION, &NAVIGATIONS[..], self.navigation)];
        let named = chosen.into_iter().filter_map(|(name, choices, repeats)| {
            choices
                .iter()
                .find(|(_, choice)| *choice == repeats)
                .map(|(value, _)| (name.to_owned(), (*value).to_owned()))
        });
        named.chain([(Dialect::SETTING.to_owned(), self.dialect.name().to_owned())]).collect()
    }
}

/// The statement that made a stored view, function or graph, and the settings that it was made under.
pub fn read_stored(source: &Source) -> Result<(ast::Statement, Settings)> {
    let mut settings = Settings::default();
    for (name, value) in &source.settings {
        settings.set(name, value)?;
    }
    let parsed = quiver_syntax::parse_as(&source.text, settings.dialect).ok().and_then(|mut all| all.pop());
    let statement = parsed.ok_or_else(|| Error::precondition("a stored definition in the catalog is damaged"))?;
    Ok((statement, settings))
}

fn parse_rules(names: &str) -> Result<BTreeSet<Rule>> {
    let mut rules = BTreeSet::new();
    for name in names.split(',').map(str::trim).filter(|name| !name.is_empty()) {
        match Rule::ALL.iter().find(|rule| rule.name() == name) {
            Some(rule) => rules.extend([rule]),
            None if name == "all" => rules.extend(Rule::ALL),
            None => {
                let known = Rule::ALL.iter().map(|rule| rule.name());
                let near = did_you_mean(name, known.clone());
                let hint = if near.is_empty() { format!("; the rules are {}", known.format(", ")) } else { near };
                return Err(Error::invalid(format!("`quiver.rules.off` names no rule `{name}`{hint}")));
            }
        }
    }
    Ok(rules)
}
