//! What can be asked of a window: its functions and frames.

use quiver_model::{Kind, Type};
use serde::{Deserialize, Serialize};

use crate::{AggregateFunction, Expr};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum WindowFunction {
    RowNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumeDist,
    /// `(n)`
    Ntile,
    /// `(e[, n[, default]])`. A negative `n` looks the other way.
    Lag {
        ignore_nulls: bool,
    },
    /// `(e[, n[, default]])`
    Lead {
        ignore_nulls: bool,
    },
    /// `(e, n)`, with `n` from 1, over the frame.
    Nth {
        from_last: bool,
        ignore_nulls: bool,
    },
    /// `(e[, filter])`, over the frame. Never [`AggregateFunction::First`].
    Aggregate(AggregateFunction),
}

impl WindowFunction {
    pub fn return_type(self, arguments: &[Type]) -> Type {
        let argument = |index: usize| arguments.get(index).cloned().unwrap_or(Type::EMPTY);
        match self {
            Self::RowNumber | Self::Rank | Self::DenseRank => Type::known(Kind::BigInt),
            Self::PercentRank | Self::CumeDist => Type::known(Kind::Double),
            Self::Ntile => argument(0).with_kind(Kind::BigInt),
            Self::Lag { .. } | Self::Lead { .. } | Self::Nth { .. } => {
                argument(0).union(&argument(2)).or_unknowns_of(&argument(1)).or_null()
            }
            Self::Aggregate(function) => function.return_type(&argument(0)),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum FrameUnit {
    Rows,
    Range,
    Groups,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum FrameExclusion {
    NoOthers,
    CurrentRow,
    Group,
    Ties,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum FrameBound<E> {
    UnboundedPreceding,
    Preceding(E),
    CurrentRow,
    Following(E),
    UnboundedFollowing,
}

/// For `Rows` and `Groups`, `E` is an offset. For `Range` it is the value of the first order key at which the row's
/// frame begins or ends.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct WindowFrame<E> {
    pub unit: FrameUnit,
    pub start: FrameBound<E>,
    pub end: FrameBound<E>,
    pub exclusion: FrameExclusion,
}

#[derive(Clone)]
pub struct WindowCall {
    pub function: WindowFunction,
    pub arguments: Vec<Expr>,
    pub frame: WindowFrame<Expr>,
}
