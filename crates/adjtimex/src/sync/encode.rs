//! Values as rows of plain numbers, which is how threads and processes can share them without a
//! lock.

/// A value that can be taken apart into numbers, and put together again from any.
pub(crate) trait Encode {
    /// The most numbers that any value of the type has.
    const WORDS: usize;
    /// Shows `visit` each number, always in the same order, and takes on whatever it leaves there.
    fn each_word(&mut self, visit: &mut impl FnMut(&mut i64));
}

/// The count of words in the field that the given function picks.
pub(crate) const fn words_in<S, F: Encode>(_pick: fn(&S) -> &F) -> usize {
    F::WORDS
}

/// Implements [`Encode`] for a struct. Every field must be named, or it does not compile.
macro_rules! encode_struct {
    ($type:ty: $($field:ident),*) => {
        impl $crate::sync::encode::Encode for $type {
            const WORDS: usize = 0 $(+ $crate::sync::encode::words_in(|value: &Self| &value.$field))*;

            #[inline]
            fn each_word(&mut self, visit: &mut impl FnMut(&mut i64)) {
                let Self { $($field),* } = self;
                $($crate::sync::encode::Encode::each_word($field, visit);)*
            }
        }
    };
}

/// Implements [`Encode`] for an enum without fields.
macro_rules! encode_enum {
    ($type:ty: $($variant:ident),*) => {
        impl $crate::sync::encode::Encode for $type {
            const WORDS: usize = 1;

            #[inline]
            fn each_word(&mut self, visit: &mut impl FnMut(&mut i64)) {
                let mut word = *self as i64;
                visit(&mut word);
                $(if word == Self::$variant as i64 {
                    *self = Self::$variant;
                })*
            }
        }
    };
}

pub(crate) use {encode_enum, encode_struct};

macro_rules! encode_integers {
    ($($type:ty),*) => {
        $(impl Encode for $type {
            const WORDS: usize = 1;

            #[inline]
            fn each_word(&mut self, visit: &mut impl FnMut(&mut i64)) {
                let mut word = *self as i64;
                visit(&mut word);
                *self = word as Self;
            }
        })*
    };
}

encode_integers!(i32, u32, i64, u64, usize);

impl Encode for bool {
    const WORDS: usize = 1;

    #[inline]
    fn each_word(&mut self, visit: &mut impl FnMut(&mut i64)) {
        let mut word = i64::from(*self);
        visit(&mut word);
        *self = word != 0;
    }
}

impl Encode for f64 {
    const WORDS: usize = 1;

    #[inline]
    fn each_word(&mut self, visit: &mut impl FnMut(&mut i64)) {
        let mut bits = self.to_bits();
        bits.each_word(visit);
        *self = Self::from_bits(bits);
    }
}

impl Encode for i128 {
    const WORDS: usize = 2;

    #[inline]
    fn each_word(&mut self, visit: &mut impl FnMut(&mut i64)) {
        let mut high = (*self >> 64) as i64;
        let mut low = *self as i64;
        visit(&mut high);
        visit(&mut low);
        *self = Self::from(high) << 64 | Self::from(low as u64);
    }
}

impl<T: Encode + Default> Encode for Option<T> {
    const WORDS: usize = 1 + T::WORDS;

    #[inline]
    fn each_word(&mut self, visit: &mut impl FnMut(&mut i64)) {
        let mut is_some = self.is_some();
        is_some.each_word(visit);
        // The value is visited where it lies, since a large one would take much stack to move.
        self.get_or_insert_with(T::default).each_word(visit);
        if !is_some {
            *self = None;
        }
    }
}

/// The high and the low half of a word, so that two numbers can change together in one atomic.
pub(crate) fn split(word: u64) -> [u32; 2] {
    [(word >> 32) as u32, word as u32]
}

/// Undoes `split`.
pub(crate) fn join([high, low]: [u32; 2]) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}
