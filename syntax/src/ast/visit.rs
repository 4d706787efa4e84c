//! Walks over the tree.

use super::*;

impl Expr {
    /// Visits the direct operands, a call's filter and window included. A subquery has none.
    pub fn for_each_child<'a>(&'a self, mut visit: impl FnMut(&'a Expr)) {
        match &self.kind {
            ExprKind::Literal(_) | ExprKind::Parameter(_) | ExprKind::Variable(_) | ExprKind::Subquery(_) => {}
            ExprKind::Field(operand, _)
            | ExprKind::Unary(_, operand)
            | ExprKind::Not(operand)
            | ExprKind::Exists(operand)
            | ExprKind::Is(operand, _) => visit(operand),
            ExprKind::Index(left, right) | ExprKind::Binary(_, left, right) => {
                visit(left);
                visit(right);
            }
            ExprKind::Array(items) | ExprKind::Multiset(items) | ExprKind::And(items) | ExprKind::Or(items) => {
                items.iter().for_each(visit);
            }
            ExprKind::Object(fields) => fields.iter().flat_map(|(name, value)| [name, value]).for_each(visit),
            ExprKind::Between { value, low, high } => [&**value, low, high].into_iter().for_each(visit),
            ExprKind::Like { value, pattern, escape } => {
                [&**value, pattern].into_iter().chain(escape.as_deref()).for_each(visit);
            }
            ExprKind::Case { operand, branches, otherwise } => {
                let branches = branches.iter().flat_map(|(when, then)| [when, then]);
                operand.as_deref().into_iter().chain(branches).chain(otherwise.as_deref()).for_each(visit);
            }
            ExprKind::Quantified { bindings, test, .. } => {
                bindings.iter().map(|(_, collection)| collection).chain([&**test]).for_each(visit);
            }
            ExprKind::Call(call) => {
                call.args.iter().chain(&call.filter).for_each(&mut visit);
                if let Some(window) = &call.over {
                    window.for_each_expr(&mut visit);
                }
            }
        }
    }

    /// Visits this expression and then all those below it, subqueries included.
    pub fn walk<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        visit(self);
        match &self.kind {
            ExprKind::Subquery(select) => select.for_each_expr(&mut |expr| expr.walk(visit)),
            _ => self.for_each_child(|child| child.walk(visit)),
        }
    }
}

impl Window {
    fn for_each_expr<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        self.partition.iter().chain(self.order.iter().map(|key| &key.expr)).for_each(&mut *visit);
        for bound in self.frame.iter().flat_map(|frame| [&frame.start, &frame.end]) {
            if let FrameBound::Preceding(offset) | FrameBound::Following(offset) = bound {
                visit(offset);
            }
        }
    }
}

impl Select {
    /// Visits the outermost expressions of every clause.
    fn for_each_expr<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        self.with.iter().for_each(|definition| definition.for_each_expr(visit));
        self.body.for_each_expr(visit);
        self.order.iter().map(|key| &key.expr).chain(&self.limit).chain(&self.offset).for_each(visit);
    }
}

impl SelectBody {
    /// Visits the outermost expressions of every clause of every block.
    fn for_each_expr<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        match self {
            SelectBody::Block(block) => block.for_each_expr(visit),
            SelectBody::Nested(select) => select.for_each_expr(visit),
            SelectBody::SetOperation(operation) => {
                operation.left.for_each_expr(visit);
                operation.right.for_each_expr(visit);
            }
        }
    }
}

impl Block {
    /// Visits the outermost expressions of every clause.
    fn for_each_expr<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        self.from.iter().for_each(|term| term.for_each_expr(visit));
        self.lets.iter().for_each(|definition| definition.for_each_expr(visit));
        self.filter.iter().for_each(&mut *visit);
        if let Some(group_by) = &self.group_by {
            group_by.items.iter().for_each(|item| item.for_each_expr(visit));
            group_by.lets.iter().for_each(|definition| definition.for_each_expr(visit));
        }
        self.having.iter().for_each(&mut *visit);
        match &self.output {
            Output::Value(expr) => visit(expr),
            Output::Columns { columns, .. } => {
                for column in columns {
                    if let Column::Spread(expr) | Column::Expr(Aliased { expr, .. }) = column {
                        visit(expr);
                    }
                }
            }
        }
    }
}

impl Definition {
    fn for_each_expr<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        match self {
            Definition::Value(binding) => visit(&binding.value),
            Definition::Graph { graph, .. } => graph.bodies().for_each(visit),
        }
    }
}

impl Term {
    fn for_each_expr<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        match &self.source {
            TermSource::Input(input) => visit(&input.expr),
            TermSource::Graph(term) => {
                for chain in term.matches.iter().flat_map(|clause| &clause.chains) {
                    let steps = chain.steps.iter().flat_map(|(link, end)| [&link.filter, &link.cost, &end.filter]);
                    chain.start.filter.iter().chain(steps.flatten()).for_each(&mut *visit);
                }
            }
        }
        for join in &self.joins {
            match join {
                Join::Join { input, on, .. } => [&input.expr].into_iter().chain(on).for_each(&mut *visit),
                Join::Unnest { input, .. } => visit(&input.expr),
            }
        }
    }
}

impl Grouping {
    fn for_each_expr<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        match self {
            Grouping::Keys(keys) => keys.iter().for_each(|key| visit(&key.expr)),
            Grouping::Rollup(lists) | Grouping::Cube(lists) => lists.iter().flatten().for_each(|key| visit(&key.expr)),
            Grouping::Sets(sets) => sets.iter().for_each(|set| set.for_each_expr(visit)),
        }
    }
}

impl Graph {
    fn bodies(&self) -> impl Iterator<Item = &Expr> {
        self.vertices.iter().map(|vertex| &vertex.body).chain(self.edges.iter().map(|edge| &edge.body))
    }
}
