//! Where the members of the kernel's structs are, from its own description of its types.

const STRUCT: u32 = 4;
const UNION: u32 = 5;

pub struct Btf {
    bytes: Vec<u8>,
    /// Where each type is described; the first has the id 1.
    types: Vec<u32>,
    names: usize,
}

impl Btf {
    pub fn of_this_kernel() -> Option<Self> {
        let mut btf =
            Self { bytes: std::fs::read("/sys/kernel/btf/vmlinux").ok()?, types: Vec::new(), names: 0 };
        if btf.word(0)? as u16 != 0xeb9f {
            return None;
        }
        let header = btf.word(4)? as usize;
        let mut place = header + btf.word(8)? as usize;
        let end = place + btf.word(12)? as usize;
        btf.names = header + btf.word(16)? as usize;
        while place < end {
            btf.types.push(place as u32);
            let (kind, members) = btf.kind(place)?;
            let details = match kind {
                1 | 14 | 17 => 4,
                3 => 12,
                STRUCT | UNION | 15 | 19 => 12 * members,
                6 | 13 => 8 * members,
                2 | 7..=12 | 16 | 18 => 0,
                // A newer kind, after which nothing can be found.
                _ => return None,
            };
            place += 12 + details;
        }
        Some(btf)
    }

    fn word(&self, place: usize) -> Option<u32> {
        Some(u32::from_ne_bytes(*self.bytes.get(place..)?.first_chunk()?))
    }

    /// And how many members it has.
    fn kind(&self, place: usize) -> Option<(u32, usize)> {
        self.word(place + 4).map(|info| (info >> 24 & 31, info as usize & 0xffff))
    }

    fn is_named(&self, place: usize, name: &str) -> bool {
        let text = self.word(place).and_then(|offset| self.bytes.get(self.names + offset as usize..));
        text.and_then(|text| text.strip_prefix(name.as_bytes())).is_some_and(|rest| rest.first() == Some(&0))
    }

    /// In bytes from the start of the struct.
    pub fn offset(&self, name: &str, member: &str) -> Option<i32> {
        let is_it =
            |place: &usize| self.is_named(*place, name) && matches!(self.kind(*place), Some((STRUCT, _)));
        self.types
            .iter()
            .map(|place| *place as usize)
            .filter(is_it)
            .find_map(|place| self.find(place, member))
    }

    /// It looks into members without a name too.
    fn find(&self, place: usize, wanted: &str) -> Option<i32> {
        let (STRUCT | UNION, members) = self.kind(place)? else { return None };
        (0..members).map(|index| place + 12 + 12 * index).find_map(|member| {
            let offset = (self.word(member + 8)? & 0xff_ffff) as i32 / 8;
            if self.is_named(member, "") {
                let inner = *self.types.get((self.word(member + 4)? as usize).checked_sub(1)?)?;
                return Some(offset + self.find(inner as usize, wanted)?);
            }
            self.is_named(member, wanted).then_some(offset)
        })
    }
}
