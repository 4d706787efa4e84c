//! The steps of a plan, and what each reads and defines.

use quiver_exec::{AggregateFunction, FrameBound, WindowFrame, WindowFunction};
use quiver_model::{Kind, Type, Value};
use quiver_storage::Path;
use serde::{Deserialize, Serialize};

use super::{Expr, Fragment, Link, Move, Route, Var, Vars};

#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub enum Step {
    /// Pairs each row with every row of the variable's tables.
    Scan(Var),
    /// The same, for just the rows whose columns equal the keys.
    Lookup {
        var: Var,
        keys: Vec<(Path, Expr)>,
    },
    Let {
        var: Var,
        value: Expr,
    },
    Filter(Expr),
    Unnest {
        collection: Expr,
        item: Var,
        position: Option<Var>,
    },
    /// Pairs each row with the rows of a subplan, whose variables stay visible.
    Apply(Vec<Step>),
    /// The same, but a row with no partner stays. Only `results` are visible, and they are MISSING there.
    Optional {
        steps: Vec<Step>,
        results: Vec<(Var, Expr)>,
    },
    Exists {
        steps: Vec<Step>,
        found: Var,
    },
    /// An `Apply` of an uncorrelated subplan, for the pairs of rows whose keys are equal.
    HashJoin {
        steps: Vec<Step>,
        keys: Vec<(Expr, Expr)>,
        builds_input: bool,
    },
    /// Always the first step of its plan. Each branch gives a value for each of `vars`.
    Union {
        branches: Vec<(Vec<Step>, Vec<Expr>)>,
        vars: Vec<Var>,
    },
    /// Hides the plan's earlier variables. Without keys it gives exactly one row.
    Aggregate {
        keys: Vec<(Var, Expr)>,
        aggregates: Vec<(Var, Aggregate)>,
    },
    Window(Box<Window>),
    Sort(Vec<SortKey>),
    Limit {
        count: Option<Expr>,
        offset: Option<Expr>,
    },
    Link(Box<Link>),
    /// Two single edges to one new vertex. The first starts from the older vertex.
    Intersect(Box<[Link; 2]>),
    Expand(Box<Expand>),
    Recurse(Box<Recurse>),
    /// Shares the rows among all cores, so many at a time.
    Spread {
        rows_per_piece: usize,
    },
    /// A scan of this worker's share of the rows.
    OwnScan(Var),
    /// Always the first step of its plan: the rows that a fragment sends to this worker.
    Receive(Box<Fragment>),
}

#[derive(Debug, Clone, PartialEq, Hash, Serialize, Deserialize)]
pub struct Aggregate {
    pub function: AggregateFunction,
    pub argument: Expr,
    pub filter: Option<Expr>,
    /// Whether what is made of the result is the same however often a value occurs.
    pub ignores_repeats: bool,
}

impl Aggregate {
    pub fn new(function: AggregateFunction, argument: Expr) -> Self {
        let ignores_repeats =
            matches!(function, AggregateFunction::Min | AggregateFunction::Max | AggregateFunction::First);
        Self { function, argument, filter: None, ignores_repeats }
    }

    pub fn count_rows() -> Self {
        Self::new(AggregateFunction::Count, Expr::literal(true))
    }

    pub fn return_type(&self) -> Type {
        self.function.return_type(&self.argument.ty)
    }
}

#[derive(Debug, Clone, PartialEq, Hash, Serialize, Deserialize)]
pub struct SortKey {
    pub value: Expr,
    pub descending: bool,
    pub unknowns_first: bool,
}

#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub struct Window {
    pub partition: Vec<Expr>,
    pub order: Vec<SortKey>,
    pub calls: Vec<(Var, WindowCall)>,
}

#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub struct WindowCall {
    pub function: WindowFunction,
    pub arguments: Vec<Expr>,
    pub frame: WindowFrame<Expr>,
}

/// One hop of a link, as the executor makes it.
#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub struct Expand {
    pub moves: Vec<Move>,
    pub from: Expr,
    pub to: Option<Expr>,
    /// The automaton's state before the hop, and the variable for its state after.
    pub state: Option<(Expr, Var)>,
    pub visited_vertices: Option<Expr>,
    pub visited_edges: Option<Expr>,
    pub vertex: Option<Var>,
    pub edge: Var,
}

/// Gives each row with its first state, and again with every state that follows from one of its states.
#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub struct Recurse {
    pub state: Vec<State>,
    /// From one state to the rows in which the next ones are worked out.
    pub step: Vec<Step>,
    /// Only the states that pass these take a step.
    pub onward: Vec<Expr>,
    pub pace: Pace,
    /// Set in a partitioned loop: each state takes its step at the owner of this vertex or key.
    pub across: Option<Vec<Expr>>,
}

impl Recurse {
    /// The part of the state that it is split by. No step changes that, even one that groups by it.
    pub fn split_state(&self) -> &[State] {
        match self.pace {
            Pace::Free => &[],
            Pace::Distinct { split_by } | Pace::Rounds { split_by } | Pace::BreadthFirst { split_by } => {
                &self.state[..split_by]
            }
        }
    }
}

#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub struct State {
    pub var: Var,
    pub first: Expr,
    pub next: Expr,
}

impl State {
    /// Whether no step changes it.
    pub fn is_stable(&self) -> bool {
        *self.next.without_casts() == self.var.expr()
    }

    /// Whether it starts at one integer in every row, and each step adds the same to it.
    pub fn counts_levels(&self) -> bool {
        let integer = |expr: &Expr| expr.without_casts().as_literal().and_then(Value::as_integer);
        let adds = |own: &Expr, added| *own == self.var.expr() && integer(added).is_some_and(|added| added > 0);
        self.var.ty.kind.is_integer()
            && integer(&self.first).is_some()
            && matches!(self.next.without_casts().as_call("+"), Some([a, b]) if adds(a, b) || adds(b, a))
    }

    /// Whether `test` holds it below something that does not depend on it.
    pub fn is_bounded_by(&self, test: &Expr) -> bool {
        [("<", 0), ("<=", 0), (">", 1), (">=", 1)].into_iter().any(|(operator, side)| {
            let is_bound = |it: &[Expr]| it[side] == self.var.expr() && !it[1 - side].vars().contains(&self.var.id);
            test.as_call(operator).is_some_and(is_bound)
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Pace {
    /// Each state goes on by itself.
    Free,
    /// The same, but a state that has been seen is dropped. It runs for one value at a time of the first `split_by`
    /// columns, which no step changes.
    Distinct { split_by: usize },
    /// The step sees a whole level at once, so it may aggregate. It is split in the same way.
    Rounds { split_by: usize },
    /// In rounds, and a state is dropped if it has been seen but for its last column, which counts the levels.
    BreadthFirst { split_by: usize },
}

/// The body of `exprs` and of `exprs_mut`, which differ only in how they borrow.
macro_rules! exprs_of {
    ($step:expr, $iter:ident $(, $mutable:tt)?) => {
        match $step {
            Step::Scan(_) | Step::Apply(_) | Step::Exists { .. } | Step::Spread { .. } => Vec::new(),
            Step::Intersect(_) | Step::OwnScan(_) => Vec::new(),
            Step::Receive(fragment) => match &$($mutable)? fragment.route {
                Route::By(keys) => keys.$iter().collect(),
                Route::Merge(keys) => keys.$iter().map(|SortKey { value, .. }| value).collect(),
                _ => Vec::new(),
            },
            Step::Lookup { keys, .. } => keys.$iter().map(|(_, key)| key).collect(),
            Step::Let { value, .. } | Step::Filter(value) | Step::Unnest { collection: value, .. } => vec![value],
            Step::Optional { results, .. } => results.$iter().map(|(_, value)| value).collect(),
            Step::HashJoin { keys, .. } => keys.$iter().flat_map(|(own, other)| [own, other]).collect(),
            Step::Union { branches, .. } => branches.$iter().flat_map(|(_, values)| values).collect(),
            Step::Aggregate { keys, aggregates } => {
                let arguments = aggregates.$iter().flat_map(|(_, Aggregate { argument, filter, .. })| {
                    [argument].into_iter().chain(filter)
                });
                keys.$iter().map(|(_, key)| key).chain(arguments).collect()
            }
            Step::Window(window) => {
                let Window { partition, order, calls } = &$($mutable)? **window;
                let calls = calls.$iter().flat_map(|(_, WindowCall { arguments, frame, .. })| {
                    let WindowFrame { start, end, .. } = frame;
                    arguments.$iter().chain([start, end].into_iter().filter_map(|bound| match bound {
                        FrameBound::Preceding(offset) | FrameBound::Following(offset) => Some(offset),
                        _ => None,
                    }))
                });
                partition.$iter().chain(order.$iter().map(|SortKey { value, .. }| value)).chain(calls).collect()
            }
            Step::Sort(keys) => keys.$iter().map(|SortKey { value, .. }| value).collect(),
            Step::Limit { count, offset } => count.$iter().chain(offset).collect(),
            Step::Link(link) => link.path.$iter().flat_map(|path| path.cost.$iter()).collect(),
            Step::Expand(expand) => {
                let Expand { from, to, state, visited_vertices, visited_edges, .. } = &$($mutable)? **expand;
                let optional = [to, visited_vertices, visited_edges].into_iter().flatten();
                optional.chain([from]).chain(state.$iter().map(|(state, _)| state)).collect()
            }
            Step::Recurse(recurse) => {
                let Recurse { state, onward, across, .. } = &$($mutable)? **recurse;
                let others = onward.$iter().chain(across.$iter().flatten());
                state.$iter().flat_map(|State { first, next, .. }| [first, next]).chain(others).collect()
            }
        }
    };
}

macro_rules! subplans_of {
    ($step:expr, $iter:ident $(, $mutable:tt)?) => {
        match $step {
            Step::Apply(steps) | Step::Optional { steps, .. } => vec![steps],
            Step::Exists { steps, .. } | Step::HashJoin { steps, .. } => vec![steps],
            Step::Union { branches, .. } => branches.$iter().map(|(steps, _)| steps).collect(),
            Step::Link(link) => link.path.$iter().map(|path| &$($mutable)? path.edge_steps).collect(),
            Step::Recurse(recurse) => vec![&$($mutable)? recurse.step],
            Step::Receive(fragment) => vec![&$($mutable)? fragment.steps],
            _ => Vec::new(),
        }
    };
}

impl Step {
    /// Its own expressions, not those of its subplans' steps.
    pub fn exprs(&self) -> Vec<&Expr> {
        exprs_of!(self, iter)
    }

    pub fn exprs_mut(&mut self) -> Vec<&mut Expr> {
        exprs_of!(self, iter_mut, mut)
    }

    pub fn subplans(&self) -> Vec<&Vec<Self>> {
        subplans_of!(self, iter)
    }

    pub fn subplans_mut(&mut self) -> Vec<&mut Vec<Self>> {
        subplans_of!(self, iter_mut, mut)
    }

    /// The variables that it defines itself, not in a subplan.
    pub fn own_vars(&self) -> Vec<&Var> {
        match self {
            Self::Scan(var) | Self::OwnScan(var) | Self::Lookup { var, .. } | Self::Let { var, .. } => vec![var],
            Self::Receive(fragment) => fragment.vars.iter().collect(),
            Self::Exists { found, .. } => vec![found],
            Self::Unnest { item, position, .. } => [item].into_iter().chain(position).collect(),
            Self::Optional { results, .. } => results.iter().map(|(var, _)| var).collect(),
            Self::Union { vars, .. } => vars.iter().collect(),
            Self::Aggregate { keys, aggregates } => {
                keys.iter().map(|(var, _)| var).chain(aggregates.iter().map(|(var, _)| var)).collect()
            }
            Self::Window(window) => window.calls.iter().map(|(var, _)| var).collect(),
            Self::Link(_) | Self::Intersect(_) => self.links().iter().flat_map(Link::own_vars).collect(),
            Self::Expand(expand) => {
                expand.vertex.iter().chain([&expand.edge]).chain(expand.state.iter().map(|(_, next)| next)).collect()
            }
            Self::Recurse(recurse) => recurse.state.iter().map(|state| &state.var).collect(),
            Self::Filter(_) | Self::Apply(_) | Self::HashJoin { .. } => Vec::new(),
            Self::Sort(_) | Self::Limit { .. } | Self::Spread { .. } => Vec::new(),
        }
    }

    pub fn links(&self) -> &[Link] {
        match self {
            Self::Link(link) => std::slice::from_ref(link),
            Self::Intersect(links) => &links[..],
            _ => &[],
        }
    }

    pub fn free_vars(&self) -> Vars {
        free_vars(std::slice::from_ref(self))
    }

    pub fn defined_vars(&self) -> Vars {
        defined_vars(std::slice::from_ref(self))
    }

    /// Whether what it gives for a row depends on the other rows, or on where the plan starts.
    pub fn is_barrier(&self) -> bool {
        matches!(
            self,
            Self::Union { .. }
                | Self::Aggregate { .. }
                | Self::Window(_)
                | Self::Sort(_)
                | Self::Limit { .. }
                | Self::Recurse(_)
                | Self::Receive(_)
        )
    }

    /// Whether it only adds columns, keeping the rows and their order.
    pub fn is_scalar(&self) -> bool {
        match self {
            Self::Let { .. } | Self::Exists { .. } => true,
            Self::Apply(steps) => gives_one_row(steps),
            _ => false,
        }
    }

    pub fn is_volatile(&self) -> bool {
        let mut is_volatile = false;
        for_each_step(std::slice::from_ref(self), &mut |step| {
            is_volatile |= step.exprs().iter().any(|it| it.is_volatile())
        });
        is_volatile
    }
}

/// Whether the plan gives exactly one row.
pub fn gives_one_row(steps: &[Step]) -> bool {
    match steps.iter().rfind(|step| !step.is_scalar()) {
        Some(Step::Aggregate { keys, .. }) => keys.is_empty(),
        other => other.is_none(),
    }
}

/// Visits every step, those of subplans too.
pub fn for_each_step<'a>(steps: &'a [Step], visit: &mut dyn FnMut(&'a Step)) {
    for step in steps {
        visit(step);
        step.subplans().into_iter().for_each(|steps| for_each_step(steps, visit));
    }
}

/// Replaces every expression, those of subplans too.
pub fn map_exprs(steps: &mut [Step], map: &mut dyn FnMut(&Expr) -> Expr) {
    for step in steps {
        step.exprs_mut().into_iter().for_each(|expr| *expr = map(expr));
        step.subplans_mut().into_iter().for_each(|steps| map_exprs(steps, map));
    }
}

/// Makes the steps read `to` wherever they read `from`, which has the same type.
pub fn rename(steps: &mut [Step], from: &Var, to: &Var) {
    for step in steps {
        step.exprs_mut().into_iter().for_each(|expr| *expr = expr.substitute(&[(from.clone(), to.expr())]));
        let links = match step {
            Step::Link(link) => std::slice::from_mut(&mut **link),
            Step::Intersect(links) => &mut links[..],
            _ => &mut [],
        };
        let ends = links.iter_mut().flat_map(|link| [&mut link.tail, &mut link.head]);
        ends.filter(|end| **end == *from).for_each(|end| *end = to.clone());
        step.subplans_mut().into_iter().for_each(|inner| rename(inner, from, to));
    }
}

pub fn defined_vars(steps: &[Step]) -> Vars {
    let mut vars = Vars::new();
    for_each_step(steps, &mut |step| vars.extend(step.own_vars().iter().map(|var| var.id)));
    vars
}

pub fn used_vars(steps: &[Step]) -> Vars {
    let mut vars = Vars::new();
    for_each_step(steps, &mut |step| {
        step.exprs().into_iter().for_each(|expr| expr.add_vars_to(&mut vars));
        vars.extend(step.links().iter().flat_map(|link| [link.tail.id, link.head.id]));
    });
    vars
}

/// The variables that the steps take from outside.
pub fn free_vars(steps: &[Step]) -> Vars {
    &used_vars(steps) - &defined_vars(steps)
}

/// The variables of the plan's rows at its end, less those from outside.
pub fn visible_vars(steps: &[Step]) -> Vec<Var> {
    let start = steps.iter().rposition(|step| matches!(step, Step::Aggregate { .. })).unwrap_or(0);
    let visible = steps[start..].iter().flat_map(|step| match step {
        Step::Apply(steps) | Step::HashJoin { steps, .. } => visible_vars(steps),
        Step::Link(link) => {
            link.own_vars().into_iter().filter(|var| link.path.is_none() || **var != link.edge).cloned().collect()
        }
        _ => step.own_vars().into_iter().cloned().collect(),
    });
    visible.collect()
}

/// Adds a filter for each part of a conjunction, so that each can be placed by itself.
pub fn push_filter(steps: &mut Vec<Step>, test: Expr) {
    // AND refuses an operand that is not a boolean, which a filter would just not pass.
    let is_boolean = |part: &Expr| matches!(part.ty.kind, Kind::Boolean | Kind::Nothing);
    match test.as_call("and") {
        Some(parts) if parts.iter().all(is_boolean) => parts.iter().for_each(|part| push_filter(steps, part.clone())),
        _ => steps.push(Step::Filter(test)),
    }
}
