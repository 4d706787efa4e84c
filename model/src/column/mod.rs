//! Many values of one kind, with NULL and MISSING told apart.

mod build;
mod nested;
mod read;

use std::sync::Arc;

use arrow::array::new_null_array;
use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, StructArray, UInt32Array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute;

pub(crate) use build::BytesBuilder;

use crate::types::wrapper;
use crate::{Error, Kind, Result, Type, Value, vector};

/// The form in which expressions see data. Between operators it is packed into one array, as its [`Type`] says.
///
/// Where columns meet in an expression, one of length 1 stands for that value in every row.
#[derive(Debug, Clone)]
pub struct Column {
    kind: Kind,
    /// Null wherever the value is unknown.
    values: ArrayRef,
    /// Which of those nulls are MISSING, if any is.
    missing: Option<BooleanBuffer>,
}

impl Column {
    /// A column whose nulls are all NULL. `values` has the kind's Arrow type.
    pub fn new(kind: Kind, values: ArrayRef) -> Self {
        debug_assert_eq!(values.data_type(), &kind.data_type());
        Self { kind, values, missing: None }
    }

    pub fn booleans(values: BooleanBuffer) -> Self {
        Self::new(Kind::Boolean, Arc::new(BooleanArray::new(values, None)))
    }

    /// `rows` times NULL.
    pub fn nulls(kind: Kind, rows: usize) -> Self {
        Self { values: new_null_array(&kind.data_type(), rows), kind, missing: None }
    }

    /// `rows` times MISSING.
    pub fn missings(kind: Kind, rows: usize) -> Self {
        Self { missing: Some(BooleanBuffer::new_set(rows)), ..Self::nulls(kind, rows) }
    }

    /// One row, of the narrowest kind.
    pub fn constant(value: &Value) -> Result<Self> {
        Self::from_values(&Type::of(value).kind, [value])
    }

    /// Makes the rows that are set in `missing` MISSING.
    #[must_use]
    pub fn with_missing(self, missing: Option<&BooleanBuffer>) -> Self {
        let Some(missing) = missing else { return self };
        let values = with_nulls(self.values, &NullBuffer::new(!missing));
        let missing = self.missing.map_or_else(|| missing.clone(), |already| &already | missing);
        Self { kind: self.kind, values, missing: Some(missing) }
    }

    /// Makes each row where `other` is unknown that same unknown.
    #[must_use]
    pub fn with_unknowns_of(self, other: &Self) -> Self {
        let Some(known) = other.values.nulls().filter(|nulls| nulls.null_count() > 0) else { return self };
        let own = self.missing.map(|own| &own & known.inner());
        let missing = match (own, &other.missing) {
            (Some(own), Some(theirs)) => Some(&own | theirs),
            (own, theirs) => own.or_else(|| theirs.clone()),
        };
        Self { kind: self.kind, values: with_nulls(self.values, known), missing }
    }

    /// Reads an array that holds values of `ty`.
    pub fn unpack(ty: &Type, array: &ArrayRef) -> Self {
        let absent = if ty.missable { array.nulls().filter(|nulls| nulls.null_count() > 0) } else { None };
        let mut values = Arc::clone(if ty.is_wrapped() { array.as_struct().column(0) } else { array });
        if let Some(absent) = absent.filter(|_| ty.is_wrapped()) {
            values = with_nulls(values, absent);
        }
        Self { kind: ty.kind.clone(), values, missing: absent.map(|absent| !absent.inner()) }
    }

    /// The one array that holds this column as `ty`, which must be wide enough for it.
    pub fn pack(&self, ty: &Type) -> Result<ArrayRef> {
        if self.kind != ty.kind {
            return self.cast(&ty.kind)?.pack(ty);
        }
        if ty.is_wrapped() {
            let present = self.missing.as_ref().map(|missing| NullBuffer::new(!missing));
            let fields = wrapper(self.values.data_type().clone());
            return Ok(Arc::new(StructArray::try_new(fields, vec![Arc::clone(&self.values)], present)?));
        }
        Ok(Arc::clone(&self.values))
    }

    pub fn kind(&self) -> &Kind {
        &self.kind
    }

    /// The known values, with a null for either unknown.
    pub fn values(&self) -> &ArrayRef {
        &self.values
    }

    /// The MISSING rows. `None` if there are none.
    pub fn missing(&self) -> Option<&BooleanBuffer> {
        self.missing.as_ref()
    }

    /// The narrowest type for the unknowns that are really here.
    pub fn observed_type(&self) -> Type {
        let missing = self.missing.as_ref().map_or(0, BooleanBuffer::count_set_bits);
        Type { kind: self.kind.clone(), nullable: self.values.null_count() > missing, missable: missing > 0 }
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// The rows that are neither NULL nor MISSING.
    pub fn known(&self) -> BooleanBuffer {
        self.values.nulls().map_or_else(|| BooleanBuffer::new_set(self.len()), |nulls| nulls.inner().clone())
    }

    /// The rows that are TRUE.
    pub fn truths(&self) -> BooleanBuffer {
        match (&self.kind, self.values.nulls()) {
            (Kind::Boolean, None) => self.values.as_boolean().values().clone(),
            (Kind::Boolean, Some(known)) => self.values.as_boolean().values() & known.inner(),
            (Kind::Any, _) => self.iter().map(|value| matches!(value, Value::Boolean(true))).collect(),
            _ => BooleanBuffer::new_unset(self.len()),
        }
    }

    #[must_use]
    pub fn slice(&self, offset: usize, rows: usize) -> Self {
        let missing = self.missing.as_ref().map(|missing| missing.slice(offset, rows));
        Self { kind: self.kind.clone(), values: self.values.slice(offset, rows), missing }
    }

    /// The rows at `indices`. A null index gives NULL.
    pub fn take(&self, indices: &UInt32Array) -> Result<Self> {
        if self.is_empty() {
            return Ok(Self::nulls(self.kind.clone(), indices.len()));
        }
        self.select(|array| vector::take(array, indices))
    }

    pub fn filter(&self, keep: &BooleanBuffer) -> Result<Self> {
        let keep = BooleanArray::new(keep.clone(), None);
        self.select(|array| Ok(compute::filter(array, &keep)?))
    }

    fn select(&self, select: impl Fn(&dyn Array) -> Result<ArrayRef>) -> Result<Self> {
        let missing = self.missing.as_ref().map(|missing| select(&BooleanArray::new(missing.clone(), None)));
        let missing = missing.transpose()?.map(|flags| Self::new(Kind::Boolean, flags).truths());
        Ok(Self { kind: self.kind.clone(), values: select(&self.values)?, missing })
    }

    /// Repeats a column of length 1 to `rows` rows. One that has them already is left as it is.
    pub fn broadcast(self, rows: usize) -> Result<Self> {
        if self.len() == rows {
            return Ok(self);
        }
        if self.values.to_data().get_slice_memory_size()?.saturating_mul(rows) > i32::MAX as usize {
            return Err(Error::exhausted("a batch of values is larger than 2 GiB"));
        }
        self.take(&UInt32Array::from_value(0, rows))
    }

    /// The rows of all `parts`, in order, as `kind`.
    pub fn concat(kind: &Kind, parts: &[Self]) -> Result<Self> {
        match parts {
            [] => Ok(Self::nulls(kind.clone(), 0)),
            [only] => only.cast(kind),
            _ => Self::combine(kind, parts, |arrays| Ok(compute::concat(arrays)?)),
        }
    }

    /// The rows that `picks` name, each as a part and a row in it, as `kind`.
    pub fn interleave(kind: &Kind, parts: &[Self], picks: &[(usize, usize)]) -> Result<Self> {
        if picks.is_empty() {
            return Ok(Self::nulls(kind.clone(), 0));
        }
        Self::combine(kind, parts, |arrays| Ok(compute::interleave(arrays, picks)?))
    }

    /// The same as [`Self::interleave`], for `picks` that count the rows of all `parts` end to end. It copies all of them.
    pub fn pick(kind: &Kind, parts: &[Self], picks: Vec<u32>) -> Result<Self> {
        Self::concat(kind, parts)?.take(&picks.into())
    }

    fn combine(kind: &Kind, parts: &[Self], combine: impl Fn(&[&dyn Array]) -> Result<ArrayRef>) -> Result<Self> {
        let missable = parts.iter().any(|part| part.missing.is_some());
        let ty = Type { kind: kind.clone(), nullable: true, missable };
        let arrays = parts.iter().map(|part| part.pack(&ty)).collect::<Result<Vec<_>>>()?;
        Ok(Self::unpack(&ty, &combine(&arrays.iter().map(AsRef::as_ref).collect::<Vec<_>>())?))
    }

    /// The same values as a kind that holds them all, such as a union of this one and others.
    pub fn cast(&self, kind: &Kind) -> Result<Self> {
        let values = match (&self.kind, kind) {
            (own, _) if own == kind => Arc::clone(&self.values),
            _ if self.values.null_count() == self.len() => new_null_array(&kind.data_type(), self.len()),
            (Kind::Reference(_), Kind::Reference(_)) => Arc::clone(&self.values),
            (own, _) if own.is_integer() && own.integer_width() < kind.integer_width() => {
                compute::cast(&self.values, &kind.data_type())?
            }
            (Kind::Object(_), Kind::Object(fields)) => {
                let children: Vec<Self> = fields.iter().map(|field| self.child(&field.name)).collect();
                nested::struct_array(fields, &children, self.len(), self.values.nulls().cloned())?
            }
            (Kind::Array(_), Kind::Array(item)) | (Kind::Multiset(_), Kind::Multiset(item)) => {
                let (offsets, items) = self.items()?;
                nested::list_array(item, offsets, &items, self.values.nulls().cloned())?
            }
            _ => Self::from_values(kind, &self.iter().collect::<Vec<_>>())?.values,
        };
        Ok(Self { kind: kind.clone(), values, missing: self.missing.clone() })
    }
}

/// `array`, null also where `valid` is not set.
fn with_nulls(array: ArrayRef, valid: &NullBuffer) -> ArrayRef {
    if valid.null_count() == 0 || array.nulls().is_some_and(|own| own.contains(valid)) {
        return array;
    }
    compute::nullif(&array, &BooleanArray::new(!valid.inner(), None)).expect("a mask is as long as its column")
}
