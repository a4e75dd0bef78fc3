//! `pinion card`.

use std::path::PathBuf;

use pinion_admin::{Admin, CardFile, CardStatus};
use pinion_iso8583::mask;
use zeroize::Zeroizing;

use crate::node_access::NodeAccess;
use crate::terminal::{print, secret};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Add or replace card records from a CSV file: all of them or none
    Import {
        #[command(flatten)]
        node: NodeAccess,
        /// A file with the columns pan, and pvki and pvv, or offset, or all
        file: PathBuf,
    },
    /// Clear a card's count of wrong PINs
    Unblock(OneCard),
    /// Show whether a card has a record, and its count of wrong PINs
    Show(OneCard),
    /// Delete a card's record
    Delete(OneCard),
}

#[derive(clap::Args)]
pub(crate) struct OneCard {
    #[command(flatten)]
    node: NodeAccess,
    /// The card's number. Left out, it is asked for, and stays out of the shell's history
    pan: Option<String>,
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        let report = match self {
            Self::Import { node, file } => {
                let cards = CardFile::read(&file)?;
                let count = node.admin()?.import_cards(cards.rows())?;
                format!("Imported {count} card{}.", if count == 1 { "" } else { "s" })
            }
            Self::Unblock(card) => match card.ask(Admin::unblock_card)? {
                (card, CardStatus { failures: 0, .. }) => format!("{card} had no wrong PINs."),
                (card, before) => {
                    format!("{card} is unblocked; wrong PINs were {}.", before.failures)
                }
            },
            Self::Show(card) => {
                let (card, status) = card.ask(Admin::card)?;
                let record = match (status.pvv, status.offset) {
                    (true, true) => "a PVV and an offset",
                    (true, false) => "a PVV",
                    (false, true) => "an offset",
                    (false, false) => "no record",
                };
                format!("{card} has {record}; wrong PINs in a row: {}.", status.failures)
            }
            Self::Delete(card) => {
                let (card, before) = card.ask(Admin::delete_card)?;
                anyhow::ensure!(before.pvv || before.offset, "{card} has no record");
                format!("Deleted the record of {card}.")
            }
        };
        Ok(print(&report)?)
    }
}

impl OneCard {
    /// Returns the masked PAN with the answer.
    fn ask(
        self,
        act: fn(&mut Admin, &str) -> Result<CardStatus, pinion_admin::Error>,
    ) -> anyhow::Result<(String, CardStatus)> {
        let mut admin = self.node.admin()?;
        let mut pan =
            self.pan.map(Zeroizing::new).map_or_else(|| secret(None, "Card number"), Ok)?;
        pan.retain(|c| !matches!(c, ' ' | '-'));
        Ok((mask::pan(pan.as_bytes()).to_string(), act(&mut admin, &pan)?))
    }
}
