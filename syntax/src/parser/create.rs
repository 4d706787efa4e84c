//! The `CREATE` statements.

use super::Parser;
use super::statement::DATASET;
use crate::SyntaxError;
use crate::ast::{
    CreateDataset, CreateView, Expr, Function, IfExists, KeyField, Name, Source, StatementKind, Type, ViewShape,
};
use crate::error::Result;

impl Parser<'_> {
    pub(super) fn create(&mut self) -> Result<StatementKind> {
        let replace = self.after("OR", |parser| parser.expect("REPLACE"))?.is_some();
        if self.eat("FUNCTION") {
            let (name, parameters) = (self.dotted()?, self.function_parameters()?);
            let if_exists = self.name_clash(replace)?;
            let function = Function { name, parameters, body: self.function_body()? };
            Ok(StatementKind::CreateFunction { function, if_exists })
        } else if self.is_any(0, &["VIEW", "RECURSIVE"]) {
            self.create_view(replace).map(StatementKind::CreateView)
        } else if self.eat("GRAPH") {
            let (name, if_exists) = (self.dotted()?, self.name_clash(replace)?);
            self.expect("AS")?;
            Ok(StatementKind::CreateGraph { name, if_exists, graph: self.graph()? })
        } else if replace {
            Err(self.expected("`FUNCTION`, `VIEW` or `GRAPH` after `OR REPLACE`"))
        } else if self.eat("DATAVERSE") {
            Ok(StatementKind::CreateDataverse { name: self.dotted()?, if_not_exists: self.if_not_exists()? })
        } else if self.eat("TYPE") {
            let (name, if_not_exists) = (self.dotted()?, self.if_not_exists()?);
            self.expect("AS")?;
            Ok(StatementKind::CreateType { name, if_not_exists, definition: self.type_expr()? })
        } else if self.is_any(0, DATASET) || self.is_any(0, &["INTERNAL", "EXTERNAL"]) {
            self.create_dataset().map(StatementKind::CreateDataset)
        } else if self.is_any(0, &["INDEX", "PRIMARY"]) {
            self.create_index()
        } else {
            Err(self.expected("`DATAVERSE`, `TYPE`, `DATASET`, `VIEW`, `GRAPH`, `FUNCTION` or `INDEX`"))
        }
    }

    fn if_not_exists(&mut self) -> Result<bool> {
        Ok(self.after("IF", |parser| parser.expect_all(&["NOT", "EXISTS"]))?.is_some())
    }

    fn name_clash(&mut self, replace: bool) -> Result<IfExists> {
        let span = self.peek().span;
        match (replace, self.if_not_exists()?) {
            (false, false) => Ok(IfExists::Fail),
            (false, true) => Ok(IfExists::Keep),
            (true, false) => Ok(IfExists::Replace),
            (true, true) => Err(SyntaxError::new("`OR REPLACE` and `IF NOT EXISTS` cannot be used together", span)),
        }
    }

    /// `None` for `(...)`.
    pub(super) fn function_parameters(&mut self) -> Result<Option<Vec<Name>>> {
        self.expect("(")?;
        if self.eat("...") {
            self.expect(")")?;
            return Ok(None);
        }
        self.list_until(")", Self::name).map(Some)
    }

    pub(super) fn function_body(&mut self) -> Result<Expr> {
        self.expect("{")?;
        let body = self.query()?;
        self.expect("}")?;
        Ok(body)
    }

    fn create_view(&mut self, replace: bool) -> Result<CreateView> {
        let recursive = self.eat("RECURSIVE");
        self.expect("VIEW")?;
        let name = self.dotted()?;
        let (columns, ty) =
            if recursive { (self.optional_bracketed_list(Self::word)?, None) } else { (Vec::new(), self.shape(true)?) };
        let if_exists = self.name_clash(replace)?;
        let shape = ty.map(|ty| self.view_shape(ty)).transpose()?;
        self.expect("AS")?;
        Ok(CreateView { name, if_exists, recursive, columns, shape, body: self.body()? })
    }

    fn view_shape(&mut self, ty: Type) -> Result<ViewShape> {
        self.expect_all(&["DEFAULT", "NULL"])?;
        let mut shape = ViewShape { ty, date_format: None, time_format: None, datetime_format: None, key: Vec::new() };
        loop {
            let format = if self.eat("DATE") {
                &mut shape.date_format
            } else if self.eat("TIME") {
                &mut shape.time_format
            } else if self.eat("DATETIME") {
                &mut shape.datetime_format
            } else {
                break;
            };
            if format.is_some() {
                return Err(self.error("this type already has a format"));
            }
            *format = Some(self.string()?);
        }
        if self.at("PRIMARY") {
            shape.key = self.key_after("PRIMARY")?;
            self.expect_all(&["NOT", "ENFORCED"])?;
        }
        Ok(shape)
    }

    fn create_dataset(&mut self) -> Result<CreateDataset> {
        let external = self.eat_choice(&[("INTERNAL", false), ("EXTERNAL", true)]).unwrap_or(false);
        let name = self.dataset_name()?;
        let shape = self.shape(false)?;
        let if_not_exists = self.if_not_exists()?;
        let mut source = external.then(|| self.external_source()).transpose()?;
        let key = self.after("PRIMARY", Self::dataset_key)?.unwrap_or_default();
        let autogenerated = !external && !key.is_empty() && self.eat("AUTOGENERATED");
        if let Some(Source::Location(location)) = &mut source {
            location.options.extend(self.after("WITH", Self::options)?.unwrap_or_default());
        } else {
            self.skip_tuning()?;
        }
        Ok(CreateDataset { name, if_not_exists, shape, key, autogenerated, source })
    }

    fn external_source(&mut self) -> Result<Source> {
        if self.expect_choice(&[("FROM", true), ("USING", false)])? {
            self.location().map(Source::Location)
        } else {
            self.adapter()
        }
    }

    fn dataset_key(&mut self) -> Result<Vec<KeyField>> {
        self.expect("KEY")?;
        if self.at("(") {
            self.bracketed_list(|parser| {
                Ok(KeyField { path: parser.dotted()?, ty: parser.after(":", Self::type_expr)? })
            })
        } else {
            self.list(|parser| Ok(KeyField { path: parser.dotted()?, ty: None }))
        }
    }

    fn skip_tuning(&mut self) -> Result<()> {
        loop {
            if self.eat("HINTS") {
                self.bracketed_list(|parser| {
                    parser.word_or_string()?;
                    parser.expect("=")?;
                    parser.atom()
                })?;
            } else if self.eat_all(&["WITH", "FILTER"]) {
                self.expect("ON")?;
                self.dotted()?;
            } else if self.after("WITH", Self::options)?.is_none() {
                return Ok(());
            }
        }
    }

    fn create_index(&mut self) -> Result<StatementKind> {
        let primary = self.eat("PRIMARY");
        self.expect("INDEX")?;
        let unnamed = primary && (self.at("ON") || self.at_all(&["IF", "NOT"]));
        let name = (!unnamed).then(|| self.name()).transpose()?;
        let if_not_exists = self.if_not_exists()?;
        self.expect("ON")?;
        let dataset = self.dotted()?;
        if !primary {
            self.bracketed_list(Self::skip_indexed)?;
        }
        self.after("TYPE", |parser| parser.expect("BTREE"))?;
        if !primary && self.eat_any(&["INCLUDE", "EXCLUDE"]) {
            self.expect_all(&["UNKNOWN", "KEY"])?;
        }
        Ok(StatementKind::CreateIndex { name, dataset, if_not_exists })
    }

    fn skip_indexed(&mut self) -> Result<()> {
        if !self.eat("UNNEST") {
            return self.skip_indexed_field();
        }
        self.skip_indexed_field()?;
        while self.eat("UNNEST") {
            self.skip_indexed_field()?;
        }
        // Further fields after `SELECT` read as items of the index's own list.
        self.after("SELECT", Self::skip_indexed_field)?;
        Ok(())
    }

    fn skip_indexed_field(&mut self) -> Result<()> {
        self.dotted()?;
        if self.after(":", Self::type_expr)?.is_some() {
            self.eat("?");
        }
        Ok(())
    }
}
