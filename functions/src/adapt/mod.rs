//! From a function of one row to a function of columns.
//!
//! A [`Body`] is made in one of three ways: [`typed!`] for plain Rust arguments, [`values`] for the general case, and
//! [`Body::columns`] for what works on whole arrays. [`Body::strict`] holds the rule for unknown arguments.

mod argument;
mod compiled;
mod output;
mod rows;

use std::sync::Arc;

use arrow::array::Array;
use arrow::buffer::BooleanBuffer;
use quiver_model::{Column, Error, Kind, Result, Type};

pub use argument::*;
pub use compiled::{Compiled, compiling};
pub use output::*;
pub use rows::{lenient, null_tolerant, nullable, values, weight};

use crate::Context;

/// What is known of a call before there are rows.
pub struct Call<'a> {
    pub arguments: &'a [Type],
    pub constants: &'a [Option<Column>],
    pub context: &'a Context,
}

impl Call<'_> {
    pub fn constant(&self, position: usize) -> Option<&Column> {
        self.constants.get(position)?.as_ref()
    }
}

/// The arguments of one run. Each has `rows` rows or one.
pub struct Batch<'a> {
    pub arguments: &'a [Column],
    pub rows: usize,
    /// Of the result.
    pub kind: &'a Kind,
}

pub type Run = Arc<dyn Fn(&Batch) -> Result<Column> + Send + Sync>;
type Typing = Arc<dyn Fn(&[Type]) -> Type + Send + Sync>;

/// What a function does: the type of its result, and how to compute it.
#[derive(Clone)]
pub struct Body {
    typing: Typing,
    prepare: Arc<dyn Fn(&Call) -> Run + Send + Sync>,
}

impl Body {
    pub fn prepared(
        typing: impl Fn(&[Type]) -> Type + Send + Sync + 'static,
        prepare: impl Fn(&Call) -> Run + Send + Sync + 'static,
    ) -> Self {
        Self { typing: Arc::new(typing), prepare: Arc::new(prepare) }
    }

    pub fn columns(
        typing: impl Fn(&[Type]) -> Type + Send + Sync + 'static,
        run: impl Fn(&Batch) -> Result<Column> + Send + Sync + 'static,
    ) -> Self {
        Self::unprepared(Arc::new(typing), Arc::new(run))
    }

    fn unprepared(typing: Typing, run: Run) -> Self {
        Self { typing, prepare: Arc::new(move |_| Arc::clone(&run)) }
    }

    pub fn return_type(&self, arguments: &[Type]) -> Type {
        (self.typing)(arguments)
    }

    pub fn prepare(&self, call: &Call) -> Run {
        (self.prepare)(call)
    }

    /// MISSING where any argument is MISSING, else NULL where any is NULL, whatever this body gives there.
    pub fn strict(self) -> Self {
        let Self { typing, prepare } = self;
        Self::prepared(
            move |types| types.iter().fold(typing(types), Type::or_unknowns_of),
            move |call| {
                let run = prepare(call);
                Arc::new(move |batch| strictly(batch, &*run))
            },
        )
    }

    /// Uses `other` for the argument types that it `suits`. The two must agree on every value.
    pub fn overload(self, suits: fn(&[Type]) -> bool, other: Self) -> Self {
        let bodies = [self, other];
        let for_typing = bodies.clone();
        Self::prepared(
            move |types| for_typing[usize::from(suits(types))].return_type(types),
            move |call| bodies[usize::from(suits(call.arguments))].prepare(call),
        )
    }
}

/// Runs `run` under the rule for unknown arguments. It never sees an argument that is unknown throughout.
pub fn strictly(batch: &Batch, run: &dyn Fn(&Batch) -> Result<Column>) -> Result<Column> {
    let arguments = batch.arguments;
    let result = if arguments.iter().any(|argument| argument.values().null_count() == argument.len()) {
        Column::nulls(batch.kind.clone(), batch.rows)
    } else {
        arguments.iter().fold(run(batch)?, Column::with_unknowns_of)
    };
    let missing = arguments.iter().filter_map(Column::missing);
    Ok(missing.fold(result, |result, missing| result.with_missing(Some(&spread(missing, batch.rows)))))
}

/// Flags for `rows` rows, from those of a column that may have just one.
pub fn spread(flags: &BooleanBuffer, rows: usize) -> BooleanBuffer {
    if flags.len() == rows { flags.clone() } else { filled(flags.value(0), rows) }
}

pub fn filled(flag: bool, rows: usize) -> BooleanBuffer {
    if flag { BooleanBuffer::new_set(rows) } else { BooleanBuffer::new_unset(rows) }
}

pub fn missing_rows(column: &Column) -> BooleanBuffer {
    column.missing().cloned().unwrap_or_else(|| BooleanBuffer::new_unset(column.len()))
}

pub fn null_rows(column: &Column) -> BooleanBuffer {
    !&(&column.known() | &missing_rows(column))
}

/// `column`, NULL in these rows.
pub fn nulled(column: Column, rows: &BooleanBuffer) -> Column {
    let mask = arrow::array::BooleanArray::new(rows.clone(), Some((!rows).into()));
    column.with_unknowns_of(&Column::new(Kind::Boolean, Arc::new(mask)))
}

/// What to AND a row's number with to find it in `column`: a constant has only row 0.
pub fn row_mask(column: &Column) -> usize {
    if column.len() == 1 { 0 } else { usize::MAX }
}

/// Refuses to build a value, or one batch of values, of more than a gibibyte.
pub fn check_size(bytes: usize) -> Result<()> {
    if bytes > 1 << 30 { Err(Error::exhausted("the result would be larger than 1 GiB")) } else { Ok(()) }
}

/// A strict [`Body`] from a closure whose parameters are [`Argument`]s and whose result is an [`Output`]. A row in which
/// an argument is unknown or of the wrong type never reaches the closure. It is a macro because no closure bound lets a
/// result borrow from arguments of any number and type.
macro_rules! typed {
    (|$($name:ident: $argument:ty),+| -> $output:ty $body:block) => {{
        use $crate::adapt::{Argument, Body, collect, typed_result};
        Body::columns(
            |types| typed_result::<$output>(types, &[$(<$argument>::always_fits),+]),
            move |batch| {
                let mut columns = batch.arguments.iter();
                $(let $name = <$argument>::load(columns.next())?;)+
                collect(batch.rows, |row| {
                    $(let $name = <$argument as Argument>::get(&$name, row)?;)+
                    let body = || -> $output { $body };
                    Some(body())
                })
            },
        )
        .strict()
    }};
}
pub(crate) use typed;
