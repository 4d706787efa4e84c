//! The list of all functions, and the spellings that find them.

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use foldhash::HashMap;

use crate::adapt::Body;
use crate::families::{
    aggregate, binary, bits, collection, conditional, conversion, numeric, object, regexp, string, temporal, type_tests,
};
use crate::{Function, Volatility, operators};

/// Each family's heading in the reference, and what adds its functions.
type Family = (&'static str, fn(&mut Registry));

const FAMILIES: &[Family] = &[
    ("Numeric", numeric::register),
    ("String", string::register),
    ("Regular expression", regexp::register),
    ("Collection", collection::register),
    ("Aggregate over a collection", aggregate::register),
    ("Object", object::register),
    ("Path", object::register_paths),
    ("Conditional", conditional::register),
    ("Conditional", operators::register),
    ("Type test", type_tests::register),
    ("Conversion", conversion::register),
    ("Date and time", temporal::register),
    ("Binary", binary::register),
    ("Bit", bits::register),
];

static FUNCTIONS: LazyLock<Vec<Function>> = LazyLock::new(|| {
    let mut registry = Registry { functions: Vec::new(), family: "" };
    for (family, register) in FAMILIES {
        registry.family = family;
        register(&mut registry);
    }
    registry.functions
});

static BY_SPELLING: LazyLock<HashMap<String, &'static Function>> = LazyLock::new(|| {
    FUNCTIONS.iter().flat_map(|function| spellings(function).map(move |spelling| (spelling, function))).collect()
});

/// Finds a function or an operator by any of its names. Case is ignored, and in a word `-` equals `_`.
pub fn lookup(name: &str) -> Option<&'static Function> {
    BY_SPELLING.get(name).or_else(|| BY_SPELLING.get(&name.to_ascii_lowercase().replace('-', "_"))).copied()
}

/// The functions that users call by name: no operators, and nothing internal.
pub fn all() -> impl Iterator<Item = &'static Function> {
    with_internal().filter(|function| !function.is_internal())
}

pub(crate) fn with_internal() -> impl Iterator<Item = &'static Function> {
    FUNCTIONS.iter()
}

pub(crate) fn spellings(function: &Function) -> impl Iterator<Item = String> {
    function.names.iter().flat_map(|name| {
        let may_drop_underscores =
            function.family == "Conditional" || name.starts_with("is_") || name.starts_with("to_");
        let short = if may_drop_underscores { name.replace('_', "") } else { name.replace("regexp", "regex") };
        std::iter::once((*name).to_owned()).chain((short != *name).then_some(short))
    })
}

pub(crate) struct Registry {
    functions: Vec<Function>,
    family: &'static str,
}

impl Registry {
    /// `signature` is the names, with spaces between, then the parameters: `substr substring(s, start[, n])`.
    /// The argument count is read from it, so the reference cannot disagree with the check.
    pub fn add(&mut self, signature: &str, summary: &str, body: Body) -> &mut Function {
        let function = self.add_internal(signature, body);
        function.summary = Some(summary.to_owned().leak());
        function
    }

    pub fn add_internal(&mut self, signature: &str, body: Body) -> &mut Function {
        let signature: &'static str = signature.to_owned().leak();
        let (names, parameters) = signature.trim_end_matches(')').split_once('(').unwrap_or((signature, ""));
        self.functions.push_mut(Function {
            names: names.split(' ').collect(),
            parameters,
            arity: arity(parameters),
            family: self.family,
            summary: None,
            volatility: |_| Volatility::Immutable,
            body,
        })
    }
}

/// Parameters from the first `[` on are optional, and `…` stands for any number more.
fn arity(parameters: &str) -> RangeInclusive<usize> {
    let count = |text: &str| text.split(',').filter(|name| name.contains(char::is_alphabetic)).count();
    let required = parameters.split_once('[').map_or(parameters, |(required, _)| required);
    count(required)..=if parameters.contains('…') { usize::MAX } else { count(parameters) }
}
