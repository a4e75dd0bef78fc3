//! Roles: which commands a caller may use, and when (B-29 to B-32).

use jiff::Timestamp;
use jiff::tz::Offset;

use super::id::{Id, printable};
use super::reader::{self, Reader};
use crate::{AccessPoint, Error};

const VERSION: [u8; 2] = [1, 0];

/// The most segments in one role's list of access-control points.
const SEGMENTS_MAX: u16 = 256;

/// When a role may be used, in UTC.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Hours {
    /// The first minute, as hour and minute.
    pub earliest: (u8, u8),
    /// The last minute. Equal limits mean all day; one below `earliest` lies in the next morning.
    pub latest: (u8, u8),
    /// One bit a day, from 0x80 for Sunday to 0x02 for Saturday.
    pub days: u8,
}

impl Hours {
    /// Every minute of every day.
    const ALWAYS: Self = Self { earliest: (0, 0), latest: (0, 0), days: 0xFE };

    /// Whether no minute of the week is left out.
    pub fn is_always(self) -> bool {
        let all_day =
            self.earliest == self.latest || (self.earliest, self.latest) == ((0, 0), (23, 59));
        all_day && self.days & 0xFE == 0xFE
    }

    pub(super) fn include(self, now: Timestamp) -> bool {
        let now = Offset::UTC.to_datetime(now);
        let minute = (now.hour().unsigned_abs(), now.minute().unsigned_abs());
        let in_hours = if self.earliest < self.latest {
            self.earliest <= minute && minute <= self.latest
        } else {
            self.earliest <= minute || minute <= self.latest
        };
        in_hours && self.days & (0x80 >> now.weekday().to_sunday_zero_offset()) != 0
    }

    fn read(reader: &mut Reader<'_>) -> Option<Self> {
        let [first_hour, first_minute, last_hour, last_minute, days] = reader.array()?;
        (first_hour.max(last_hour) < 24 && first_minute.max(last_minute) < 60).then_some(Self {
            earliest: (first_hour, first_minute),
            latest: (last_hour, last_minute),
            days,
        })
    }

    fn to_bytes(self) -> [u8; 5] {
        [self.earliest.0, self.earliest.1, self.latest.0, self.latest.1, self.days]
    }
}

/// A run of access-control points, the lowest in the top bit of the first byte.
#[derive(Clone, Debug, Eq, PartialEq)]
struct Segment {
    first: u16,
    bitmap: Vec<u8>,
}

impl Segment {
    fn last(&self) -> u16 {
        self.first + (self.bitmap.len() * 8 - 1) as u16
    }

    fn has(&self, offset: u16) -> bool {
        let Some(bit) = offset.checked_sub(self.first) else { return false };
        self.bitmap.get(usize::from(bit / 8)).is_some_and(|byte| byte & (0x80 >> (bit % 8)) != 0)
    }

    fn read(reader: &mut Reader<'_>) -> Option<Self> {
        let (first, last, length, _reserved) =
            (reader.u16()?, reader.u16()?, usize::from(reader.u16()?), reader.u16()?);
        if first % 8 != 0 || usize::from(last.checked_sub(first)?) + 1 != length * 8 {
            return None;
        }
        Some(Self { first, bitmap: reader.bytes(length)?.to_vec() })
    }
}

/// A set of permitted commands, with the hours and the strength of logon that it demands.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Role {
    /// Its name.
    pub id: Id,
    /// The weakest logon mechanism that may use it.
    pub strength: u16,
    /// When it may be used.
    pub hours: Hours,
    comment: [u8; 20],
    segments: Vec<Segment>,
}

impl Role {
    /// A role with these points enabled, at all hours. Of the comment, 20 characters are kept.
    pub fn new(id: Id, comment: &str, points: impl IntoIterator<Item = AccessPoint>) -> Self {
        let comment = reader::comment_field(comment);
        let mut role =
            Self { id, strength: 0, hours: Hours::ALWAYS, comment, segments: Vec::new() };
        role.set_points(&points.into_iter().collect::<Vec<_>>(), true);
        role
    }

    /// Turns points on or off. The others stay as they are, known to this release or not.
    pub fn set_points(&mut self, points: &[AccessPoint], enabled: bool) {
        let offsets = points.iter().map(|point| point.offset());
        let last = self.segments.iter().map(Segment::last).chain(offsets.clone()).max();
        let mut bitmap = vec![0; usize::from(last.unwrap_or(0) / 8) + 1];
        for segment in &self.segments {
            bitmap[usize::from(segment.first / 8)..][..segment.bitmap.len()]
                .copy_from_slice(&segment.bitmap);
        }
        for offset in offsets {
            let (byte, bit) = (&mut bitmap[usize::from(offset / 8)], 0x80 >> (offset % 8));
            *byte = if enabled { *byte | bit } else { *byte & !bit };
        }
        self.segments = vec![Segment { first: 0, bitmap }];
    }

    /// Replaces the comment, of which 20 characters are kept.
    pub fn set_comment(&mut self, comment: &str) {
        self.comment = reader::comment_field(comment);
    }

    /// Its comment, without padding.
    pub fn comment(&self) -> String {
        printable(&self.comment)
    }

    /// Whether the point is enabled.
    pub fn allows(&self, point: AccessPoint) -> bool {
        self.segments.iter().any(|segment| segment.has(point.offset()))
    }

    /// The enabled points that this release knows.
    pub fn points(&self) -> impl Iterator<Item = AccessPoint> {
        AccessPoint::ALL.iter().copied().filter(|point| self.allows(*point))
    }

    /// The roles as `INIT-AC` takes them.
    pub fn aggregate<'r>(roles: impl ExactSizeIterator<Item = &'r Self>) -> Vec<u8> {
        let mut bytes = reader::aggregate_header(roles.len()).to_vec();
        for role in roles {
            let mut structure = [&VERSION[..], &[0; 2], &role.comment, &[0; 4]].concat();
            structure.extend(role.id.0);
            structure.extend(role.strength.to_be_bytes());
            structure.extend(role.hours.to_bytes());
            structure.push(0);
            role.write_segments(&mut structure);
            reader::finish_structure(&mut structure);
            bytes.extend(structure);
        }
        bytes
    }

    /// Reads what [`Role::aggregate`] writes.
    pub fn from_aggregate(bytes: &[u8]) -> Result<Vec<Self>, Error> {
        reader::read_aggregate(bytes, Self::read).ok_or(Error::BadRoleData)
    }

    /// The role as `GET-ROLE` returns it (2-28).
    pub(crate) fn to_public(&self) -> Vec<u8> {
        let strength = self.strength.to_be_bytes();
        let mut bytes = [&VERSION[..], &self.comment, &strength, &self.hours.to_bytes()].concat();
        self.write_segments(&mut bytes);
        bytes
    }

    /// Reads what `GET-ROLE` returned for the role `id`.
    pub fn from_public(id: Id, bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader(bytes);
        let (_version, comment, strength) = (reader.u16()?, reader.array()?, reader.u16()?);
        let hours = Hours::read(&mut reader)?;
        Some(Self { id, strength, hours, comment, segments: read_segments(reader)? })
    }

    fn read(structure: &[u8]) -> Option<Self> {
        let mut reader = Reader(structure);
        // The text of the manual's example has the version's bytes the other way round.
        if !matches!(reader.array()?, VERSION | [0, 1]) {
            return None;
        }
        let (_length, comment, _checksum) = (reader.u16()?, reader.array()?, reader.u32()?);
        let (id, strength) = (Id(reader.array()?), reader.u16()?);
        let (hours, _reserved) = (Hours::read(&mut reader)?, reader.u8()?);
        Some(Self { id, strength, hours, comment, segments: read_segments(reader)? })
    }

    fn write_segments(&self, bytes: &mut Vec<u8>) {
        bytes.extend([self.segments.len() as u16, 0].map(u16::to_be_bytes).as_flattened());
        for segment in &self.segments {
            let header = [segment.first, segment.last(), segment.bitmap.len() as u16, 0];
            bytes.extend(header.map(u16::to_be_bytes).as_flattened());
            bytes.extend(&segment.bitmap);
        }
    }
}

/// Reads a list of points to its end. Segments that overlap could contradict each other.
fn read_segments(mut reader: Reader<'_>) -> Option<Vec<Segment>> {
    let (count, _reserved) = (reader.u16().filter(|&count| count <= SEGMENTS_MAX)?, reader.u16()?);
    let mut segments: Vec<_> =
        (0..count).map(|_| Segment::read(&mut reader)).collect::<Option<_>>()?;
    segments.sort_by_key(|segment| segment.first);
    let apart = segments.windows(2).all(|pair| pair[0].last() < pair[1].first);
    (apart && reader.is_empty()).then_some(segments)
}
