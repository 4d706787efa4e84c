//! Where each variable is in the batches between two stages.

use quiver_exec::{Carry, Expr};
use quiver_model::{Error, Result};

use crate::algebra::{Var, VarId, Vars};

#[derive(Clone, Default)]
pub(super) struct Layout {
    columns: Vec<Var>,
    /// In a subplan: the columns of the batch that it runs on. A tag then comes before `columns`.
    outer: Option<Vec<Var>>,
    /// The address of a link that ends the subplan of an `EXISTS`.
    pub last_link_of_exists: Option<usize>,
}

impl Layout {
    /// The layout that a subplan starts with.
    pub fn over(outer: Vec<Var>) -> Self {
        Self { outer: Some(outer), ..Self::default() }
    }

    /// The layout that the plan which this belongs to started with.
    pub fn restarted(&self) -> Self {
        Self { outer: self.outer.clone(), ..Self::default() }
    }

    pub fn columns(&self) -> &[Var] {
        &self.columns
    }

    pub fn is_in_subplan(&self) -> bool {
        self.outer.is_some()
    }

    fn first_column(&self) -> usize {
        usize::from(self.is_in_subplan())
    }

    pub fn var(&self, id: VarId) -> Result<&Var> {
        let found = self.columns.iter().chain(self.outer.iter().flatten()).find(|var| var.id == id);
        found.ok_or_else(|| Error::internal(format!("variable {id} is used where the plan does not have it")))
    }

    pub fn position(&self, id: VarId) -> Result<usize> {
        let found = self.columns.iter().position(|var| var.id == id);
        Ok(self.first_column() + found.ok_or_else(|| Error::internal(format!("variable {id} is not a column")))?)
    }

    pub fn read(&self, id: VarId) -> Result<Expr> {
        let ty = self.var(id)?.ty.clone();
        Ok(match self.columns.iter().position(|var| var.id == id) {
            Some(position) => Expr::input(self.first_column() + position, ty),
            None => Expr::outer(self.outer.iter().flatten().position(|var| var.id == id).unwrap_or(0), ty),
        })
    }

    /// Drops the columns that are not `live`, and gives the positions that the others had.
    pub fn carry(&mut self, live: &Vars) -> Carry {
        let first = self.first_column();
        let kept = (first..).zip(&self.columns).filter(|(_, var)| live.contains(&var.id)).map(|(position, _)| position);
        let carry = Carry((0..first).chain(kept).collect());
        self.columns.retain(|var| live.contains(&var.id));
        carry
    }

    pub fn add<'a>(&mut self, vars: impl IntoIterator<Item = &'a Var>) {
        self.columns.extend(vars.into_iter().cloned());
    }
}
