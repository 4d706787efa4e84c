//! The names of the rewrites.

macro_rules! rules {
    ($($rule:ident = $name:literal,)*) => {
        /// A rewrite that `quiver.rules.off` can turn off.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Rule {
            $($rule,)*
        }

        impl Rule {
            /// In the order in which they are tried.
            pub const ALL: &[Self] = &[$(Self::$rule,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$rule => $name,)*
                }
            }
        }
    };
}

rules! {
    SkipRows = "skip-rows",
    PushFilters = "push-filters",
    FilterRecursion = "filter-recursion",
    SimplifyTests = "simplify-tests",
    PruneFields = "prune-fields",
    PruneRecursion = "prune-recursion",
    GroupByNumber = "group-by-number",
    JoinRecursion = "join-recursion",
    MergeRecursion = "merge-recursion",
    ReverseRecursion = "reverse-recursion",
    Reach = "reach",
    Shortest = "shortest",
    Cheapest = "cheapest",
    Factorize = "factorize",
    JoinOrder = "join-order",
    IndexLookup = "index-lookup",
    HashJoin = "hash-join",
    DropDistinct = "drop-distinct",
    Intersect = "intersect",
    CountEdges = "count-edges",
    SkipRepeatChecks = "skip-repeat-checks",
    DistinctRecursion = "distinct-recursion",
    AggregateRecursion = "aggregate-recursion",
    SplitRecursion = "split-recursion",
    SplitGroups = "split-groups",
    LateFetch = "late-fetch",
    Tabulate = "tabulate",
    Spread = "spread",
    ListColumns = "list-columns",
}
