//! Declared types, and the shapes of datasets and views.

use super::Parser;
use crate::ast::{FieldType, Type};
use crate::error::Result;

/// Each word with whether it closes a type.
const OPENNESS: &[(&str, bool)] = &[("OPEN", false), ("CLOSED", true)];

impl Parser<'_> {
    pub(super) fn type_expr(&mut self) -> Result<Type> {
        self.nested(|parser| {
            if parser.eat("[") {
                let item = parser.type_expr()?;
                parser.expect("]")?;
                Ok(Type::Array(Box::new(item)))
            } else if parser.eat_multiset_opening() {
                let item = parser.type_expr()?;
                parser.expect("}")?;
                parser.close_multiset()?;
                Ok(Type::Multiset(Box::new(item)))
            } else if parser.at("{") || parser.at_all(&["OPEN", "{"]) || parser.at_all(&["CLOSED", "{"]) {
                let closed = parser.eat_choice(OPENNESS).unwrap_or(false);
                parser.advance();
                Ok(Type::Object { closed, fields: parser.list_until("}", Self::field_type)? })
            } else if parser.is_name(0) {
                parser.dotted().map(Type::Named)
            } else {
                Err(parser.expected("a type"))
            }
        })
    }

    fn field_type(&mut self) -> Result<FieldType> {
        let name = self.word_or_string()?;
        self.expect(":")?;
        Ok(FieldType { name, ty: self.type_expr()?, optional: self.eat("?") })
    }

    /// `(TypeName)` or `(field type, …)`, if a bracket follows.
    pub(super) fn shape(&mut self, closed_by_default: bool) -> Result<Option<Type>> {
        if !self.at("(") {
            return Ok(None);
        }
        if self.is(self.past_dotted(1), ")") {
            self.advance();
            let name = self.dotted()?;
            self.advance();
            return Ok(Some(Type::Named(name)));
        }
        let fields = self.bracketed_list(|parser| {
            let (name, ty) = (parser.word()?, parser.type_expr()?);
            let required = parser.after("NOT", |parser| parser.expect("UNKNOWN"))?.is_some();
            Ok(FieldType { name, ty, optional: !required })
        })?;
        let closed = self.eat_choice(OPENNESS);
        if closed.is_some() {
            self.expect("TYPE")?;
        }
        Ok(Some(Type::Object { closed: closed.unwrap_or(closed_by_default), fields }))
    }
}
