//! The two ways to read a request.

/// Which of SQL++ and SQL decides where the two disagree.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Dialect {
    #[default]
    SqlPlusPlus,
    Sql,
}

impl Dialect {
    /// The setting that picks one. After a `SET` of it, the rest of the request is read in that dialect.
    pub const SETTING: &str = "quiver.dialect";

    /// The setting's value.
    pub fn name(self) -> &'static str {
        match self {
            Self::SqlPlusPlus => "sqlpp",
            Self::Sql => "sql",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        [Self::SqlPlusPlus, Self::Sql].into_iter().find(|dialect| dialect.name().eq_ignore_ascii_case(name))
    }
}
