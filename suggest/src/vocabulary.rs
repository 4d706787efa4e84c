//! What English words in the names of files and fields tend to mean. Each list is in the singular, parted by spaces.
//!
//! These only shift the odds. Distinctive values make a reference under any name, in any language.

pub fn has(list: &str, word: &str) -> bool {
    list.split(' ').any(|it| it == word)
}

pub fn has_any(list: &str, words: &[String]) -> bool {
    words.iter().any(|word| has(list, word))
}

/// Mark a field as a key, or as a reference to one.
pub const ID_MARKERS: &str = "id key pk fk sk ref uuid guid uid oid identifier";
/// The same, but as often mark a number or a code that refers to nothing.
pub const WEAK_MARKERS: &str = "no nr num number code cd";
pub const ENDS_IN_ID: &str = "uuid guid uid oid paid unpaid prepaid valid invalid grid void bid android hybrid liquid \
    solid fluid rapid acid kid mid monkey turkey hockey";
/// Identify a thing wherever they occur.
pub const NATURAL_KEYS: &str = "sku isbn issn doi ean upc asin vin iban iata icao ticker symbol slug username login \
    handle hostname email sha hash";
/// Identify a thing within its table.
pub const TITLES: &str = "name title label";
/// Say of which table a neighbouring field is.
pub const KINDS: &str = "type kind table class model entity label";

/// Numbers that are measured or counted.
pub const MEASURES: &str = "count total sum amount quantity qty price cost fee salary balance age year month day week \
    quarter hour minute second ms sec time timestamp ts duration latency size length width height weight byte score \
    rating star rank percent pct rate stock capacity distance km mile point vote view version priority position";
/// Open the name of a count.
pub const COUNTING: &str = "n num number nb count total max min avg";

pub const SOURCES: &str = "from source src origin start sender caller follower";
pub const DESTINATIONS: &str = "to target dst dest destination end receiver recipient callee followee followed";
/// Other words for a part that one thing plays for another.
pub const RELATIONS: &str = "of in at on for with home away upstream downstream winner loser";
/// Parts that another row of the same table plays.
pub const OWN_KIND: &str = "parent child children ancestor root previous prev next predecessor successor reply \
    original duplicate related similar depend dependency prerequisite supersede";
/// Parts that a person plays.
pub const PERSON_ROLES: &str = "by author owner creator user member buyer seller sender recipient receiver follower \
    followee following friend reviewer reporter editor moderator organizer participant attendee watcher referrer \
    spouse mother father payer payee actor director";
pub const STAFF_ROLES: &str =
    "manager mgr boss supervisor report mentor lead head rep agent assignee assigned approver";
pub const PEOPLE: &str = "person user member account customer client author student player contact profile";
pub const STAFF: &str = "employee emp staff worker agent engineer teacher";

/// In the name of a table, say nothing about its rows.
pub const TABLE_NOISE: &str = "tbl table dim fact fct stg raw data dataset export dump";
/// In the name of a file, say only that it is a piece of a table.
pub const PIECES: &str = "part data chunk shard batch file output export dump snappy zstd gz gzip c";
/// Folders that hold several tables, even if those have the same fields.
pub const COLLECTIONS: &str = "node vertex edge link relationship rel table data dataset csv json parquet raw export \
    static dynamic lookup dim dimension reference";

pub const SINGULAR_IN_S: &str = "news series species has was alias canvas gas dns sms gps ios";
pub const IRREGULAR_PLURALS: [(&str, &str); 14] = [
    ("people", "person"),
    ("children", "child"),
    ("men", "man"),
    ("women", "woman"),
    ("vertices", "vertex"),
    ("indices", "index"),
    ("movies", "movie"),
    ("cookies", "cookie"),
    ("caches", "cache"),
    ("buses", "bus"),
    ("heroes", "hero"),
    ("shelves", "shelf"),
    ("analyses", "analysis"),
    ("quizzes", "quiz"),
];
