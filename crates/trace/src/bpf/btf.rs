//! Where the members of the kernel's structs are, from BTF, its own description of its types.

use zerocopy::FromBytes;

const BTF_MAGIC: u16 = 0xeb9f;

const BTF_KIND_INT: u32 = 1;
const BTF_KIND_ARRAY: u32 = 3;
const BTF_KIND_STRUCT: u32 = 4;
const BTF_KIND_UNION: u32 = 5;
const BTF_KIND_ENUM: u32 = 6;
const BTF_KIND_FUNC_PROTO: u32 = 13;
const BTF_KIND_VAR: u32 = 14;
const BTF_KIND_DATASEC: u32 = 15;
const BTF_KIND_DECL_TAG: u32 = 17;
const BTF_KIND_ENUM64: u32 = 19;

/// `struct btf_header`. The offsets count from its end.
#[repr(C)]
#[derive(FromBytes)]
struct Header {
    magic: u16,
    version: u8,
    flags: u8,
    hdr_len: u32,
    type_off: u32,
    type_len: u32,
    str_off: u32,
}

/// `struct btf_type`.
#[repr(C)]
#[derive(FromBytes)]
struct Type {
    name_off: u32,
    info: u32,
    size_or_type: u32,
}

/// `struct btf_member`.
#[repr(C)]
#[derive(FromBytes)]
struct Member {
    name_off: u32,
    type_id: u32,
    /// The low 24 bits count bits from the start of the struct.
    offset: u32,
}

impl Type {
    fn kind(&self) -> u32 {
        self.info >> 24 & 0x7f
    }

    /// How many members, values or parameters follow.
    fn vlen(&self) -> usize {
        (self.info & 0xff_ffff) as usize
    }

    /// How many bytes follow this struct. Returns `None` for a kind that is newer than we are.
    fn trailing_size(&self) -> Option<usize> {
        match self.kind() {
            BTF_KIND_INT | BTF_KIND_VAR | BTF_KIND_DECL_TAG => Some(4),
            BTF_KIND_ARRAY => Some(12),
            BTF_KIND_STRUCT | BTF_KIND_UNION | BTF_KIND_DATASEC | BTF_KIND_ENUM64 => {
                Some(12 * self.vlen())
            }
            BTF_KIND_ENUM | BTF_KIND_FUNC_PROTO => Some(8 * self.vlen()),
            ..BTF_KIND_ENUM64 => Some(0),
            _ => None,
        }
    }
}

pub struct Btf {
    bytes: Vec<u8>,
    /// Where each type is described; the first has the id 1.
    types: Vec<u32>,
    /// Where the names begin.
    names: usize,
}

impl Btf {
    pub fn of_this_kernel() -> Option<Self> {
        Self::parse(std::fs::read("/sys/kernel/btf/vmlinux").ok()?)
    }

    fn parse(bytes: Vec<u8>) -> Option<Self> {
        let mut btf = Self {
            bytes,
            types: Vec::new(),
            names: 0,
        };
        let header = btf
            .read::<Header>(0)
            .filter(|header| header.magic == BTF_MAGIC)?;
        btf.names = header.hdr_len as usize + header.str_off as usize;
        let mut position = header.hdr_len as usize + header.type_off as usize;
        let end = position + header.type_len as usize;
        while position < end {
            // Nothing can be found after a kind of unknown size, but the types before it may be all
            // that we need.
            let Some(size) = btf.read::<Type>(position)?.trailing_size() else {
                break;
            };
            btf.types.push(position as u32);
            position += size_of::<Type>() + size;
        }
        Some(btf)
    }

    fn read<T: FromBytes>(&self, position: usize) -> Option<T> {
        T::read_from_prefix(self.bytes.get(position..)?)
            .ok()
            .map(|(value, _)| value)
    }

    fn name_is(&self, name_off: u32, name: &str) -> bool {
        let text = self
            .bytes
            .get(self.names + name_off as usize..)
            .unwrap_or_default();
        text.strip_prefix(name.as_bytes())
            .is_some_and(|rest| rest.first() == Some(&0))
    }

    /// The bytes from the start of the struct `name` to its `member`.
    pub fn offset(&self, name: &str, member: &str) -> Option<i32> {
        self.types.iter().find_map(|&position| {
            let found: Type = self.read(position as usize)?;
            if found.kind() == BTF_KIND_STRUCT && self.name_is(found.name_off, name) {
                self.offset_in(position as usize, member)
            } else {
                None
            }
        })
    }

    /// Looks for `wanted` in the type at `position`, and in its members that have no name.
    fn offset_in(&self, position: usize, wanted: &str) -> Option<i32> {
        let outer: Type = self.read(position)?;
        if !matches!(outer.kind(), BTF_KIND_STRUCT | BTF_KIND_UNION) {
            return None;
        }
        (0..outer.vlen()).find_map(|index| {
            let member: Member =
                self.read(position + size_of::<Type>() + index * size_of::<Member>())?;
            let offset = (member.offset & 0xff_ffff) as i32 / 8;
            if self.name_is(member.name_off, "") {
                let inner = *self.types.get((member.type_id as usize).checked_sub(1)?)?;
                return Some(offset + self.offset_in(inner as usize, wanted)?);
            }
            self.name_is(member.name_off, wanted).then_some(offset)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Describes `struct task { int pid; union { int mm; }; }`, and then a type of `last_kind`.
    fn sample(last_kind: u32) -> Vec<u8> {
        let types = [
            &[0, BTF_KIND_INT << 24, 4, 32][..],
            &[0, BTF_KIND_UNION << 24 | 1, 4, 10, 1, 0],
            &[1, BTF_KIND_STRUCT << 24 | 2, 8, 6, 1, 0, 0, 2, 32],
            &[0, last_kind << 24, 0],
        ]
        .concat();
        let length = 4 * types.len() as u32;
        let header = [u32::from(BTF_MAGIC) | 1 << 16, 24, 0, length, length, 13];
        header
            .iter()
            .chain(&types)
            .flat_map(|word| word.to_le_bytes())
            .chain(*b"\0task\0pid\0mm\0")
            .collect()
    }

    #[test]
    fn members_are_found_through_unions_and_before_a_kind_of_the_future() {
        for last_kind in [2, 77] {
            let btf = Btf::parse(sample(last_kind)).unwrap();
            assert_eq!(
                ["pid", "mm", "m"].map(|member| btf.offset("task", member)),
                [Some(0), Some(4), None]
            );
        }
    }

    #[test]
    fn a_file_that_is_cut_short_describes_nothing() {
        assert!(Btf::parse(sample(2)[..50].to_vec()).is_none());
    }
}
