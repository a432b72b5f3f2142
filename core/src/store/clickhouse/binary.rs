//! ClickHouse's RowBinary format: numbers in little-endian order, and lengths in LEB128.

use crate::model::RunId;

#[derive(Default)]
pub struct Output(pub Vec<u8>);

impl Output {
    pub fn int(&mut self, number: i64) -> &mut Self {
        self.0.extend(number.to_le_bytes());
        self
    }

    /// A `UInt128`, so that ids compare as they do in writing.
    pub fn run(&mut self, id: RunId) -> &mut Self {
        self.0.extend(id.0.iter().rev());
        self
    }

    pub fn optional(&mut self, number: Option<i64>) -> &mut Self {
        self.0.push(number.is_none().into());
        number.into_iter().fold(self, Self::int)
    }

    pub fn length(&mut self, mut length: usize) -> &mut Self {
        while length >= 0x80 {
            self.0.push(length as u8 | 0x80);
            length >>= 7;
        }
        self.0.push(length as u8);
        self
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.length(bytes.len()).0.extend_from_slice(bytes);
        self
    }
}

/// Each method gives `None` if the bytes end too soon.
pub struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    pub fn rows<T>(bytes: &'a [u8], mut row: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut input = Self(bytes);
        std::iter::from_fn(|| (!input.0.is_empty()).then(|| row(&mut input))).collect()
    }

    pub fn int(&mut self) -> Option<i64> {
        self.array().map(i64::from_le_bytes)
    }

    pub fn flag(&mut self) -> Option<bool> {
        self.array().map(|[byte]| byte != 0)
    }

    pub fn run(&mut self) -> Option<RunId> {
        self.array().map(|bytes| RunId(u128::from_le_bytes(bytes).to_be_bytes()))
    }

    pub fn optional(&mut self) -> Option<Option<i64>> {
        if self.flag()? { Some(None) } else { self.int().map(Some) }
    }

    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.length()?;
        self.0.split_off(..length)
    }

    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.length()?).map(|_| item(self)).collect()
    }

    fn length(&mut self) -> Option<usize> {
        let mut length = 0;
        for shift in (0..usize::BITS).step_by(7) {
            let [byte] = self.array()?;
            length |= usize::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(length);
            }
        }
        None
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }
}
