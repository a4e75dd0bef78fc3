//! A verb's declaration, and the look-up of verbs.

use super::Param;
use crate::dispatch::Call;
use crate::{AccessPoint, Error, verbs};

/// The body of a verb. Its keywords, access-control points and lengths are checked before it runs.
pub(crate) type Run = fn(&mut Call<'_>) -> Result<(), Error>;

/// A rule-array keyword.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Keyword {
    /// The keyword, of 8 characters at most.
    pub word: &'static str,
    /// What it does.
    pub help: &'static str,
    /// The commands that the role needs when the keyword is chosen, by default too.
    pub access: &'static [AccessPoint],
    /// Whether it came after release 2.54.
    pub later: bool,
    /// As it stands in a rule array.
    pub(crate) padded: [u8; 8],
}

impl Keyword {
    /// A word of at most 8 characters, filled with spaces.
    #[inline]
    pub(super) const fn pad(word: &str) -> [u8; 8] {
        let mut padded = [b' '; 8];
        padded.split_at_mut(word.len()).0.copy_from_slice(word.as_bytes());
        padded
    }

    pub(crate) const fn new(word: &'static str, help: &'static str) -> Self {
        Self { word, help, access: &[], later: false, padded: Self::pad(word) }
    }

    pub(crate) const fn access(self, access: &'static [AccessPoint]) -> Self {
        Self { access, ..self }
    }

    pub(crate) const fn later(self) -> Self {
        Self { later: true, ..self }
    }
}

/// Keywords of which a call gives one at most, unless the group is `several`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Group {
    /// What the group chooses.
    pub name: &'static str,
    /// The choices.
    pub keywords: &'static [Keyword],
    /// Whether a call must give one.
    pub required: bool,
    /// Whether the first keyword holds when none is given.
    first_is_default: bool,
    /// Whether a call may give more than one.
    pub(crate) several: bool,
}

impl Group {
    /// One of the keywords or none.
    pub(crate) const fn optional(name: &'static str, keywords: &'static [Keyword]) -> Self {
        Self { name, keywords, required: false, first_is_default: false, several: false }
    }

    /// Exactly one of the keywords.
    pub(crate) const fn required(name: &'static str, keywords: &'static [Keyword]) -> Self {
        Self { required: true, ..Self::optional(name, keywords) }
    }

    /// One of the keywords, the first by default.
    pub(crate) const fn defaulted(name: &'static str, keywords: &'static [Keyword]) -> Self {
        Self { first_is_default: true, ..Self::optional(name, keywords) }
    }

    /// Any of the keywords.
    pub(crate) const fn several(name: &'static str, keywords: &'static [Keyword]) -> Self {
        Self { several: true, ..Self::optional(name, keywords) }
    }

    /// The keywords of this group that a rule array holds.
    pub(crate) fn given(&self, rules: &[[u8; 8]]) -> impl Iterator<Item = &'static Keyword> {
        rules.iter().filter_map(|word| self.keywords.iter().find(|keyword| keyword.padded == *word))
    }

    pub(crate) fn default(&self) -> Option<&'static Keyword> {
        self.keywords.first().filter(|_| self.first_is_default)
    }

    /// How many of the keywords a call gives, in words.
    pub fn rule(&self) -> String {
        match self.default() {
            _ if self.several => "any".into(),
            _ if self.required => "one required".into(),
            Some(default) => format!("one, by default {}", default.word),
            _ => "one or none".into(),
        }
    }
}

/// A chapter of the table.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Family {
    /// The chapter's title.
    pub name: &'static str,
    /// Its verbs.
    pub verbs: &'static [Verb],
}

/// One verb of the CCA.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Verb {
    /// The C entry point, such as `CSNBCKI`.
    pub entry: &'static str,
    /// The manual's name, such as `Clear_Key_Import`.
    pub name: &'static str,
    /// What it does, in a sentence.
    pub summary: &'static str,
    /// Its parameters from the fifth on, in order.
    pub params: &'static [Param],
    /// Its rule-array keywords.
    pub groups: &'static [Group],
    /// The commands that the role always needs.
    pub access: &'static [AccessPoint],
    /// The commands that the role needs in some cases, each with its case.
    pub access_when: &'static [(AccessPoint, &'static str)],
    /// Whether it came after release 2.54.
    pub later: bool,
    /// Whether it only uses keys: it never changes a record or the node, makes no key and shows
    /// none, so an audit log may pass it over.
    pub routine: bool,
    /// Further rules, a sentence each.
    pub notes: &'static [&'static str],
    /// What it does that no source confirms, a sentence each.
    pub unconfirmed: &'static [&'static str],
    pub(crate) run: Run,
}

impl Verb {
    pub(crate) const fn new(
        entry: &'static str,
        name: &'static str,
        summary: &'static str,
        params: &'static [Param],
        run: Run,
    ) -> Self {
        let (groups, access, access_when, notes, unconfirmed) = (&[], &[], &[], &[], &[]);
        let (later, routine) = (false, false);
        Self {
            entry,
            name,
            summary,
            params,
            groups,
            access,
            access_when,
            later,
            routine,
            notes,
            unconfirmed,
            run,
        }
    }

    pub(crate) const fn groups(self, groups: &'static [Group]) -> Self {
        Self { groups, ..self }
    }

    pub(crate) const fn access(self, access: &'static [AccessPoint]) -> Self {
        Self { access, ..self }
    }

    /// Declares the points that the verb's body checks itself, with `Call::require`.
    pub(crate) const fn access_when(self, cases: &'static [(AccessPoint, &'static str)]) -> Self {
        Self { access_when: cases, ..self }
    }

    pub(crate) const fn later(self) -> Self {
        Self { later: true, ..self }
    }

    pub(crate) const fn routine(self) -> Self {
        Self { routine: true, ..self }
    }

    pub(crate) const fn notes(self, notes: &'static [&'static str]) -> Self {
        Self { notes, ..self }
    }

    pub(crate) const fn unconfirmed(self, unconfirmed: &'static [&'static str]) -> Self {
        Self { unconfirmed, ..self }
    }

    /// The table, by chapter.
    pub fn families() -> &'static [Family] {
        verbs::FAMILIES
    }

    /// Every verb.
    pub fn all() -> impl Iterator<Item = &'static Self> + Clone {
        Self::families().iter().flat_map(|family| family.verbs)
    }

    /// The verb of this entry point or name. Case, and `-` for `_`, do not matter.
    pub fn find(name: &str) -> Option<&'static Self> {
        Self::all().find(|verb| same_name(verb.entry, name) || same_name(verb.name, name))
    }

    /// The place in [`Self::params`] of a parameter. Case, and `-` for `_`, do not matter.
    pub fn position(&self, name: &str) -> Option<usize> {
        let exact = self.params.iter().position(|param| param.name == name);
        exact.or_else(|| self.params.iter().position(|param| same_name(param.name, name)))
    }

    /// The commands that the role needs, each with its case, in words.
    pub fn commands(&self) -> Vec<String> {
        let always = self.access.iter().map(ToString::to_string);
        let by_keyword = self.keywords().flat_map(|keyword| {
            keyword.access.iter().map(|point| format!("{point}, with {}", keyword.word))
        });
        let by_case = self.access_when.iter().map(|(point, case)| format!("{point}: {case}"));
        always.chain(by_keyword).chain(by_case).collect()
    }

    /// Whether any call of the verb needs this command.
    pub fn may_need(&self, point: AccessPoint) -> bool {
        self.access.contains(&point)
            || self.access_when.iter().any(|case| case.0 == point)
            || self.keywords().any(|keyword| keyword.access.contains(&point))
    }

    /// Every keyword of every group.
    pub fn keywords(&self) -> impl Iterator<Item = &'static Keyword> + use<> {
        self.groups.iter().flat_map(|group| group.keywords)
    }
}

fn same_name(declared: &str, given: &str) -> bool {
    let fold = |byte: u8| if byte == b'-' { b'_' } else { byte.to_ascii_lowercase() };
    declared.len() == given.len() && declared.bytes().map(fold).eq(given.bytes().map(fold))
}
