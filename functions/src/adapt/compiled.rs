//! Arguments that are costly to interpret, such as patterns: compiled once if constant, and remembered if not.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use quiver_model::{Result, Value};

use super::{Body, Call};

/// Compiles a pattern with its options, if the call has any.
type Compile<T> = fn(&str, Option<&str>) -> Result<T>;
type Texts = (String, Option<String>);

/// A compiled regular expression may take megabytes.
const MOST_REMEMBERED: usize = 32;

pub struct Compiled<T> {
    compile: Compile<T>,
    constant: Option<Result<T>>,
    recent: Mutex<HashMap<Texts, Arc<T>>>,
}

impl<T> Compiled<T> {
    #[inline]
    pub fn with<R>(&self, pattern: &str, options: Option<&str>, apply: impl FnOnce(&T) -> R) -> Result<R> {
        match &self.constant {
            Some(Ok(compiled)) => Ok(apply(compiled)),
            Some(Err(error)) => Err(error.clone()),
            None => Ok(apply(&*self.recall(pattern, options)?)),
        }
    }

    fn recall(&self, pattern: &str, options: Option<&str>) -> Result<Arc<T>> {
        let texts = (pattern.to_owned(), options.map(str::to_owned));
        if let Some(compiled) = self.recent.lock().get(&texts) {
            return Ok(Arc::clone(compiled));
        }
        let compiled = Arc::new((self.compile)(pattern, options)?);
        let mut recent = self.recent.lock();
        if recent.len() == MOST_REMEMBERED {
            recent.clear();
        }
        recent.insert(texts, Arc::clone(&compiled));
        Ok(compiled)
    }
}

/// A body whose second argument is a pattern, with options in the argument at `options_at` if that is a string.
pub fn compiling<T: Send + Sync + 'static>(
    options_at: usize,
    compile: Compile<T>,
    body: impl Fn(Compiled<T>) -> Body + Send + Sync + 'static,
) -> Body {
    let compile_constant = move |call: &Call| {
        let pattern = call.constant(1)?.value(0);
        let options =
            if options_at < call.arguments.len() { call.constant(options_at)?.value(0) } else { Value::Missing };
        Some(compile(pattern.as_str()?, options.as_str()))
    };
    let with_constant = move |constant| body(Compiled { compile, constant, recent: Mutex::default() });
    let for_typing = with_constant(None);
    Body::prepared(
        move |types| for_typing.return_type(types),
        move |call| with_constant(compile_constant(call)).prepare(call),
    )
}
