//! A function as its callers see it: its names, its type, and the kernel that runs it.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::RangeInclusive;

use quiver_model::{Column, Error, Kind, Result, Type};

use crate::adapt::{Batch, Body, Call, Run};

/// What a result depends on besides the arguments.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Volatility {
    Immutable,
    /// Reads the statement's clock.
    Stable,
    /// May differ from row to row.
    Volatile,
}

/// What all the calls of one statement share.
#[derive(Debug, Clone, Copy, Default)]
pub struct Context {
    /// The statement's instant, in nanoseconds since 1970.
    pub now: i128,
    /// On a cluster, the worker's number, counted from the lead, so that the same seed starts another sequence on each.
    pub member: u64,
}

pub struct Function {
    /// The main name first.
    pub(crate) names: Vec<&'static str>,
    pub(crate) parameters: &'static str,
    pub(crate) arity: RangeInclusive<usize>,
    pub(crate) family: &'static str,
    /// Internal functions have none.
    pub(crate) summary: Option<&'static str>,
    pub(crate) volatility: fn(usize) -> Volatility,
    pub(crate) body: Body,
}

impl Function {
    pub fn name(&self) -> &'static str {
        self.names[0]
    }

    pub fn aliases(&self) -> &[&'static str] {
        &self.names[1..]
    }

    /// The heading that it stands under in the reference.
    pub fn family(&self) -> &'static str {
        self.family
    }

    /// Such as `substr(s, start[, n])`.
    pub fn signature(&self) -> String {
        format!("{}({})", self.name(), self.parameters)
    }

    pub fn summary(&self) -> &'static str {
        self.summary.unwrap_or_default()
    }

    /// Whether it only stands for a piece of syntax, such as an operator, and is not for users to call by name.
    pub fn is_internal(&self) -> bool {
        self.summary.is_none()
    }

    pub fn volatility(&self, arguments: usize) -> Volatility {
        (self.volatility)(arguments)
    }

    /// A type that holds every result. It is an error if the function does not take so many arguments.
    pub fn return_type(&self, arguments: &[Type]) -> Result<Type> {
        if self.arity.contains(&arguments.len()) {
            return Ok(self.body.return_type(arguments));
        }
        let wanted = match (*self.arity.start(), *self.arity.end()) {
            (1, 1) => "1 argument".to_owned(),
            (1, usize::MAX) => "at least 1 argument".to_owned(),
            (least, usize::MAX) => format!("at least {least} arguments"),
            (least, most) if least == most => format!("{least} arguments"),
            (least, most) => format!("{least} to {most} arguments"),
        };
        Err(Error::invalid(format!("`{}` takes {wanted}, not {}", self.signature(), arguments.len())))
    }

    /// `constants` has one row for each argument that is the same for the whole query, so that patterns and sets are
    /// built once. A bad constant fails only when the kernel is called.
    pub fn prepare(
        &'static self,
        arguments: &[Type],
        constants: &[Option<Column>],
        context: &Context,
    ) -> Result<Kernel> {
        let kind = self.return_type(arguments)?.kind;
        Ok(Kernel { function: self, kind, run: self.body.prepare(&Call { arguments, constants, context }) })
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Function {}

impl serde::Serialize for Function {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> serde::Deserialize<'de> for &'static Function {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        crate::lookup(&name).ok_or_else(|| serde::de::Error::custom(format!("there is no built-in `{name}`")))
    }
}

impl Hash for Function {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name().hash(state);
    }
}

/// A function, ready for arguments of certain types.
#[derive(Clone)]
pub struct Kernel {
    function: &'static Function,
    kind: Kind,
    run: Run,
}

impl Kernel {
    /// Each argument has its declared kind, and `rows` rows or one. The result has the return type's kind and `rows`
    /// rows; or one, if every argument has one and the function is not volatile.
    pub fn call(&self, arguments: &[Column], rows: usize) -> Result<Column> {
        if rows == 0 {
            return Ok(Column::nulls(self.kind.clone(), 0));
        }
        let is_constant = arguments.iter().all(|argument| argument.len() == 1)
            && self.function.volatility(arguments.len()) != Volatility::Volatile;
        let batch = Batch { arguments, rows: if is_constant { 1 } else { rows }, kind: &self.kind };
        (self.run)(&batch).map_err(|error| match self.function.is_internal() {
            true => error,
            false => error.context(self.function.name()),
        })
    }

    pub fn name(&self) -> &str {
        self.function.name()
    }
}

impl fmt::Debug for Kernel {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.function.fmt(formatter)
    }
}
