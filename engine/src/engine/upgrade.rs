//! Rewrites a `pinion.toml` of version 1 as version 2, with its comments and its layout.

use std::io::Write;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use pinion_files::{Mistake, Source};
use toml_edit::{Document, Item};

use super::config::{self, Config, VERSION};
use crate::Error;
use crate::fronts::iso8583::planner::Remedy;

impl Config {
    /// Rewrites `dir/pinion.toml` in the latest version, and gives the settings that it has added.
    /// They spell out what the links' other ends depend on; the other safe defaults take effect.
    /// `None` if the file is of that version already.
    pub fn upgrade(dir: &Path) -> Result<Option<Vec<String>>, Error> {
        let config = config::read(dir).and_then(Self::new).map_err(Error::config)?;
        if config.file.version == VERSION {
            return Ok(None);
        }
        let (text, added) = config.upgraded().map_err(Error::config)?;
        let file = config.source().file();
        Self::new(Source::new(file, &text)).map_err(Error::config)?;
        replace(file, &text).map_err(Error::system(format!("write {}", file.display())))?;
        Ok(Some(added))
    }

    fn upgraded(&self) -> Result<(String, Vec<String>), Mistake> {
        let source = self.source();
        let read = Document::parse(source.text())
            .map_err(|error| source.error_at(error.span(), "this is not TOML"))?;
        // The text itself is edited: writing the document out again would gather its dotted keys.
        let version = read.get("version").and_then(Item::span);
        let mut edits = Vec::from_iter(version.map(|span| (span, VERSION.to_string())));
        let mut added = Vec::new();
        for warning in &self.plan.warnings {
            match &warning.remedy {
                Remedy::None => {}
                Remedy::Refuse => return Err(warning.mistake.clone()),
                Remedy::Spell { name, setting, value } => {
                    let found = table_named(&read, name).and_then(|(kind, table)| {
                        Some((kind, spell(source.text(), table, setting, value)?))
                    });
                    let (kind, edit) = found.ok_or_else(|| warning.mistake.clone())?;
                    edits.push(edit);
                    let name = &source.text()[name.clone()];
                    added.push(format!("{kind} {name}: {setting} = {value}"));
                }
            }
        }
        edits.sort_by_key(|(span, _)| span.start);
        let mut text = source.text().to_owned();
        edits.into_iter().rev().for_each(|(span, words)| text.replace_range(span, &words));
        Ok((text, added))
    }
}

/// The link or route whose name lies there, with its kind.
fn table_named<'d>(
    document: &'d Document<&str>,
    name: &Range<usize>,
) -> Option<(&'static str, &'d Item)> {
    ["listener", "upstream", "route"].into_iter().find_map(|kind| {
        let mut tables = (0..).map_while(|number| document.get(kind)?.get(number));
        let is_it = |table: &&Item| table.get("name").and_then(Item::span).as_ref() == Some(name);
        Some((kind, tables.find(is_it)?))
    })
}

/// What to put where. A new setting follows the one key that its table must have, in that key's form:
/// dotted, inline or under a header.
fn spell(text: &str, table: &Item, setting: &str, value: &str) -> Option<(Range<usize>, String)> {
    let mut path = setting.split('.');
    let key = path.next_back()?;
    let table = path.try_fold(table, |table, key| table.get(key))?;
    if let Some(old) = table.get(key) {
        return Some((old.span()?, value.into()));
    }
    let (anchor, its_value) =
        ["name", "kek"].into_iter().find_map(|key| table.as_table_like()?.get_key_value(key))?;
    let (before, end) = (&text[..anchor.span()?.start], its_value.span()?.end);
    let lead = &before[before.rfind(['\n', '{', ',']).map_or(0, |place| place + 1)..];
    Some(if table.is_value() {
        (end..end, format!(", {}{key} = {value}", lead.trim_start()))
    } else {
        let line_end = text[end..].find(['\r', '\n']).map_or(text.len(), |place| end + place);
        (line_end..line_end, format!("\n{lead}{key} = {value}"))
    })
}

/// Puts the text in the file's place in one step, with its owner, mode and line ends.
fn replace(file: &Path, text: &str) -> std::io::Result<()> {
    let file = file.canonicalize()?;
    let (old, draft) = (file.metadata()?, file.with_extension("toml.new"));
    let has_crlf = std::fs::read(&file)?.contains(&b'\r');
    let mut new = std::fs::File::create(&draft)?;
    new.set_permissions(old.permissions())?;
    // Only root can give a file away, and anyone else is about to own what they could write.
    let _ = std::os::unix::fs::fchown(&new, Some(old.uid()), Some(old.gid()));
    new.write_all(text.replace('\n', if has_crlf { "\r\n" } else { "\n" }).as_bytes())?;
    new.sync_all()?;
    std::fs::rename(draft, file)
}

#[cfg(test)]
mod tests {
    use super::*;

    const LINK: &str = "name = 'atm'\nlisten = '127.0.0.1:1'\ndialect = 'ascii-87'\n";

    /// What is in « and » is what the upgrade must add.
    #[test]
    fn settings_are_added_in_the_files_own_form_and_nothing_moves() {
        let added = |lead: &str| format!("«{lead}unauthenticated = true{lead}wrapping = \"ecb\"»");
        let (dotted, inline, line) = (added("\n  key_exchange."), added(", "), added("\n"));
        let standard = |rest: String| {
            let keys = "mac.key = 'M'\npin.key = 'P'\n# On the MAC.\nmac.padding = 1\n";
            format!(
                "[[listener]]\n{LINK}{keys}{rest}\n[[route]]\nname = 'r' # last«\napprove = true»"
            )
        };
        let all_inline = format!(
            "listener = [{{ {}mac.key = 'M', key_exchange.kek = 'K'{} }}]\n\
             route = [{{ name = 'r'«, approve = true» }}]\n",
            LINK.replace('\n', ", "),
            added(", key_exchange.")
        );
        for text in [
            standard(format!("  key_exchange.kek = 'K' # ours{dotted}\nterminal = 41")),
            standard(format!("key_exchange = {{ kek = 'K'{inline}, grace = '1m' }} # ours")),
            standard(format!("[listener.key_exchange]\nkek = 'K'{line}\n# Ours.")),
            all_inline,
        ] {
            let before: String = text.split(['«', '»']).step_by(2).collect();
            let source = Source::new(Path::new("pinion.toml"), format!("version = 1\n{before}"));
            let (after, _) = Config::new(source).unwrap().upgraded().unwrap();
            assert_eq!(after, format!("version = 2\n{}", text.replace(['«', '»'], "")));
        }
    }

    #[test]
    fn a_setting_that_is_there_gets_its_new_value() {
        let exchange = "key_exchange = { kek = 'K', unauthenticated = false, wrapping = 'cca' }";
        let before = format!("version = 1\n[[listener]]\n{LINK}mac.key = 'M'\n{exchange}\n");
        let config = Config::new(Source::new(Path::new("pinion.toml"), &before)).unwrap();
        let after = before.replace("= 1", "= 2").replace("false", "true");
        assert_eq!(config.upgraded().unwrap().0, after);
    }
}
